"""The solver beside CSDP and CVXPY's solvers on the paper's monomial form, in one run."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
from mnist import load_digits
from monomial_form import monomial_problem, solve_monomial
from solver_csdp import SdpaFile
from threadpoolctl import threadpool_limits

from sosmix import Mixture, relax, relax_many
from sosmix.families import Gaussian

BLOBS = Path(__file__).parents[1] / "tests" / "samples" / "reference" / "five_blobs.csv"
BOUNDS = [(0, 1), (0, 1), (0.05, 1), (0.05, 1)]
EXACT = {"w2": 0.001629343874, "tv": 0.001651637194}
PIXEL_BOUNDS = [(1e-4, 1), (1e-4, 1)]
# Contestants take turns, so that a change in the machine's speed touches them alike.
ROUNDS = 3
MEMORY_SCRIPT = f"""
import sys, numpy, sosmix
X = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)[:, :2]
for distance in ("w2", "tv"):
    sosmix.relax(X, distance=distance, bounds={BOUNDS}).lower_bound
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def timed(function, *arguments, **named):
    start = time.perf_counter()
    return function(*arguments, **named), time.perf_counter() - start


def on_one_thread(function):
    with threadpool_limits(1):
        return function()


def proven(*arguments, **named):
    result = relax(*arguments, **named)
    assert result.status == "optimal" and result.lower_bound >= 0.999 * result.value
    return result


def papers_instance(peers):
    X = np.loadtxt(BLOBS, delimiter=",", skiprows=1)[:, :2]
    variances = [*BOUNDS[:2], (0.05**2, 1), (0.05**2, 1)]
    for distance, exact in EXACT.items():
        own = partial(proven, X, distance=distance, bounds=BOUNDS)
        ours = [own, partial(on_one_thread, own), partial(proven, X, Gaussian(variance=True), distance, 4, variances)]
        times, theirs = [], {solver: [] for solver in peers}
        for turn in range(ROUNDS):
            times += [[timed(run)[1] for run in ours] for _ in range(5)]
            for solver in peers[: 1 if turn else None]:
                theirs[solver].append(timed(solve_monomial, X, "gaussian", distance, 4, BOUNDS, 1e-3, solver))
        default, single, smaller = np.median(times, axis=0)
        print(f"{distance}: sosmix {default:.3f} s, error {abs(own().value / exact - 1):.0e}")
        print(f"  with one thread set: {single:.3f} s")
        print(f"  variance as a variable: {smaller:.3f} s, {default / smaller:.1f} times faster")
        for solver, runs in theirs.items():
            (value, status), seconds = runs[0][0], np.median([seconds for _, seconds in runs])
            print(
                f"  {solver}: {seconds:.1f} s, {seconds / default:.0f} times slower, "
                f"error {abs(value / exact - 1):.0e}, {status}"
            )
    if sys.platform == "linux":
        peak = subprocess.run([sys.executable, "-c", MEMORY_SCRIPT, BLOBS], capture_output=True, check=True).stdout
        print(f"peak memory of a process that solves both: {int(peak) / 1024:.0f} MB")


def against_csdp():
    """sosmix from the rows to the checked proof; CSDP from its finished input file, on each number of threads."""
    X = np.loadtxt(BLOBS, delimiter=",", skiprows=1)[:, :2]
    for distance, exact in EXACT.items():
        with tempfile.TemporaryDirectory() as folder:
            file = SdpaFile(monomial_problem(X, "gaussian", distance, 4, BOUNDS, 1e-3), Path(folder))
            ours, theirs = [], {threads: [] for threads in sorted({1, 2, os.cpu_count()})}
            for _ in range(2 * ROUNDS):
                for _ in range(3):
                    start, seconds = time.process_time(), timed(proven, X, distance=distance, bounds=BOUNDS)[1]
                    ours.append((seconds, time.process_time() - start))
                for threads, runs in theirs.items():
                    runs.append(file.solve(threads))
        wall, processor = np.median(ours, axis=0)
        print(f"{distance}: sosmix {wall:.3f} s ({processor:.3f} s of processor time)")
        for threads, runs in theirs.items():
            value, seconds, used = np.median(runs, axis=0)
            print(
                f"  CSDP, {threads} thread(s): {seconds:.2f} s, {seconds / wall:.1f} times slower "
                f"({used / processor:.1f} in processor time), error {abs(value / exact - 1):.0e}"
            )


def three_dimensions():
    rng = np.random.default_rng(0)
    theta = np.hstack([rng.uniform(size=(4, 3)), rng.uniform(0.05, 0.1, (4, 3))])
    X, bounds = Mixture("gaussian", [0.25] * 4, theta).sample(2000, rng)[0], [(0, 1)] * 3 + [(0.05**2, 1)] * 3
    for distance in EXACT:
        seconds = timed(proven, X, Gaussian(variance=True), distance, 3, bounds)[1]
        print(f"three dimensions, order 3, {distance}: {seconds:.2f} s")


def pixels(path):
    columns = list(np.ascontiguousarray(load_digits(path)[0].T) / 255)

    def loop(distance, share):
        values = []
        for column in share:
            try:
                values.append(
                    solve_monomial(column[:, None], "gaussian", distance, 4, PIXEL_BOUNDS, 1e-3, "CLARABEL")[0]
                )
            except cp.SolverError:
                values.append(np.nan)
        return np.array(values, dtype=float)

    for distance in EXACT:
        times, theirs, peer = [], np.empty(len(columns)), 0.0
        for turn in range(ROUNDS):
            results, seconds = timed(relax_many, columns, distance=distance, bounds=PIXEL_BOUNDS)
            theirs[turn::ROUNDS], spent = timed(loop, distance, columns[turn::ROUNDS])
            times, peer = [*times, seconds], peer + spent
        own = np.median(times)
        values, bounds = np.array([(result.value, result.lower_bound) for result in results]).T
        print(
            f"{len(columns)} pixels, {distance}: sosmix {own:.1f} s, "
            f"{sum(result.status == 'optimal' for result in results)} optimal, "
            f"{(bounds >= values * (1 - 1e-3) - 1e-8).sum()} proven to 1e-3; Clarabel {peer:.1f} s, "
            f"{peer / own:.1f} times slower, {(np.abs(theirs - values) <= 1e-3 * values + 1e-8).sum()} agree to 1e-3"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mnist", type=Path, help="an npz file or a folder of IDX files, for the batch of pixels")
    parser.add_argument("--peers", nargs="*", default=["CVXOPT", "CLARABEL", "SCS"])
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    if shutil.which("csdp"):
        against_csdp()
    else:
        print("CSDP is left out. On Debian, install coinor-csdp and libopenblas0-pthread.")
    papers_instance(arguments.peers)
    three_dimensions()
    if arguments.mnist:
        pixels(arguments.mnist)


if __name__ == "__main__":
    main()
