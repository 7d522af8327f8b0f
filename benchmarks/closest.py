"""`closest_mixture` with a given number of components, against the best values known.

    python benchmarks/closest.py REFERENCE_JSON

Each entry names a `target` of `scipy.stats` with its `args`, and a `family`, `distance`, `n_components` and `value`.
"""

import json
import sys
import time
from pathlib import Path

from clustering import header, row
from scipy import stats

from sosmix import closest_mixture


def main():
    header(
        "The closest mixture", "Target", "Family", "K", "Distance", "Found", "Its error", "÷ the best known", "Seconds"
    )
    for case in (case for case in json.loads(Path(sys.argv[1]).read_text()) if "n_components" in case):
        asked, start = [case[name] for name in ("n_components", "family", "distance")], time.process_time()
        best = closest_mixture(getattr(stats, case["target"])(*case["args"]), *asked)
        figures = f"{best.distance:.3g}", f"{best.error:.0e}", f"{best.distance / case['value']:.3f}"
        row(case["target"], asked[1], asked[0], asked[2], *figures, f"{time.process_time() - start:.1f}")


if __name__ == "__main__":
    main()
