"""Seeded problems for every claim beside the solver's: is any ceiling, bound, error, range, proof or count false?

    python benchmarks/claims.py [--problems 5000] [--first-seed 0] [--jobs 2] [--kinds ceiling any_order ...]

A ceiling must lie above, and a bound below, every candidate that can be built. A shifted, scaled or mirrored problem
must have the same answer. Proofs, peaks and ranges from rows may be false as often as their level allows. Each failure
prints its seed.
"""

import argparse
import time
import warnings
from collections import Counter, defaultdict

import numpy as np
from claim_kinds.ceilings import ceiling
from claim_kinds.counts import components_and_peaks
from claim_kinds.distances import any_order, given_order, moment_bound
from claim_kinds.problem import Outcome
from claim_kinds.ranges import ranges
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

KINDS = [ceiling, components_and_peaks, any_order, ceiling, components_and_peaks, given_order, moment_bound] * 2
KINDS[9], KINDS[12] = ceiling, components_and_peaks
KINDS += [ranges] * 3


def run(seed, most_rows=20_000, kind=None):
    start, kind = time.process_time(), kind or KINDS[seed % len(KINDS)]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), np.errstate(all="ignore"):
        try:
            outcomes = kind(np.random.default_rng(seed), most_rows)
        except Exception as error:
            is_refusal = isinstance(error, ValueError) and "cannot place" in str(error)
            outcomes = [
                Outcome(kind.__name__.replace("_", " "), repr(error), False, faults=["raised"] * (not is_refusal))
            ]
    return seed, outcomes, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--kinds", nargs="*", default=[kind.__name__ for kind in KINDS])
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    tasks = (delayed(run)(seed) for seed in seeds if KINDS[seed % len(KINDS)].__name__ in arguments.kinds)
    tallies = defaultdict(Counter)
    for seed, outcomes, seconds in Parallel(arguments.jobs, return_as="generator")(tasks):
        for outcome in outcomes:
            if outcome.faults or outcome.is_unlucky or outcome.is_proven is False:
                print(f"seed {seed}: {outcome}", flush=True)
            tally = {
                "problems": 1,
                "faults": int(bool(outcome.faults)),
                "by chance": int(outcome.is_unlucky),
                "ordinary": int(outcome.is_proven is not None),
                "proven": int(bool(outcome.is_proven)),
                "seconds": seconds / len(outcomes),
            }
            tallies[outcome.claim].update(tally)
    print(f"{'':<16}" + "".join(f"{name:>12}" for name in tally))
    for claim in sorted(tallies):
        print(f"{claim:<16}" + "".join(f"{count:>12.0f}" for count in tallies[claim].values()))


if __name__ == "__main__":
    main()
