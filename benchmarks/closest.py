"""`closest_mixture` with a given number of components and with any, against the best values known.

    python benchmarks/closest.py REFERENCE_JSON

Each entry names a `target` of `scipy.stats` with its `args`, and a `family`, `distance`, `value`, and
`n_components` or `bounds`.
"""

import json
import sys
import time
from pathlib import Path

from clustering import header, row
from scipy import stats

from sosmix import closest_mixture, relax


def main():
    header(
        "The closest mixture", "Target", "Family", "K", "Distance", "Found", "Its error", "÷ the best known", "Seconds"
    )
    cases = json.loads(Path(sys.argv[1]).read_text())
    for case in (case for case in cases if "n_components" in case):
        asked, start = [case[name] for name in ("n_components", "family", "distance")], time.process_time()
        best = closest_mixture(getattr(stats, case["target"])(*case["args"]), *asked)
        figures = f"{best.distance:.3g}", f"{best.error:.0e}", f"{best.distance / case['value']:.3f}"
        row(case["target"], asked[1], asked[0], asked[2], *figures, f"{time.process_time() - start:.1f}")
    columns = "Found", "Proven", "Gap", "÷ the best known", "Seconds", "Order-6 relaxation"
    header("Of any order", "Target", "Family", "Distance", "Components", *columns)
    for case in (case for case in cases if "bounds" in case):
        target, start = getattr(stats, case["target"])(*case["args"]), time.process_time()
        best = closest_mixture(target, None, case["family"], case["distance"], bounds=case["bounds"])
        seconds, gap = time.process_time() - start, 1 - best.lower_bound / best.distance
        assert best.verify()
        relaxed = relax(target, case["family"], case["distance"], 6, case["bounds"], 0).lower_bound
        figures = (
            f"{best.distance:.5g}",
            f"{best.lower_bound:.5g}",
            f"{gap:.2%}",
            f"{best.distance / case['value']:.3f}",
        )
        row(
            case["target"],
            case["family"],
            best.kind,
            best.mixture.n_components,
            *figures,
            f"{seconds:.1f}",
            f"{relaxed:.3g}",
        )


if __name__ == "__main__":
    main()
