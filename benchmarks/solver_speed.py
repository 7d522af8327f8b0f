"""The solver beside CSDP and CVXPY's solvers on the paper's monomial form, in one run."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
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
from sosmix._sos.atoms.seeding import RelaxationSeeder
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


def solved_and_proven(*arguments, **named):
    """The seconds on the clock and of processor time: for the solve, and for the solve with its checked proof."""
    clocks = [(time.perf_counter(), time.process_time())]
    result = relax(*arguments, **named)
    clocks.append((time.perf_counter(), time.process_time()))
    assert result.status == "optimal" and result.lower_bound >= 0.999 * result.value
    clocks.append((time.perf_counter(), time.process_time()))
    return np.subtract(clocks[1:], clocks[0])


def against_csdp():
    """sosmix from the rows; CSDP from its finished input file, on each number of threads."""
    X = np.loadtxt(BLOBS, delimiter=",", skiprows=1)[:, :2]
    for distance, exact in EXACT.items():
        with tempfile.TemporaryDirectory() as folder:
            file = SdpaFile(monomial_problem(X, "gaussian", distance, 4, BOUNDS, 1e-3), Path(folder))
            ours, theirs = [], {threads: [] for threads in sorted({1, 2, os.cpu_count()})}
            for _ in range(2 * ROUNDS):
                ours += [solved_and_proven(X, distance=distance, bounds=BOUNDS) for _ in range(3)]
                for threads, runs in theirs.items():
                    runs.append(file.solve(threads))
        own = np.median(ours, axis=0)
        print(f"{distance}, on the clock and in processor time: sosmix {own[0].round(3)} s, {own[1].round(3)} proven")
        for threads, runs in theirs.items():
            value, *seconds = np.median(runs, axis=0)
            slower = (seconds / own).round(1)
            print(
                f"  CSDP, {threads} thread(s): {np.round(seconds, 2)} s, {slower[0]} times slower, {slower[1]} than "
                f"with the proof, error {abs(value / exact - 1):.0e}"
            )


def starts():
    X = np.loadtxt(BLOBS, delimiter=",", skiprows=1)[:, :2]
    for rows, order in ((X[:140, :1], 4), (X[:140, :1], 6), (X, 4)):
        seeder, groups = RelaxationSeeder(order=order), [(rows, np.ones(len(rows)))]
        seconds = np.median(timeit.repeat(partial(seeder, groups, 10), timer=time.process_time, repeat=31, number=1))
        print(f"the estimator's start, {rows.shape[1]} column(s), order {order}: {1000 * seconds:.1f} ms")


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
    starts()
    if arguments.mnist:
        pixels(arguments.mnist)


if __name__ == "__main__":
    main()
