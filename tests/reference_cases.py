"""The relaxations whose values are known to high precision."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "samples" / "reference"
CASES = json.loads((FOLDER / "relaxations.json").read_text())


def samples(name, columns=("x",)):
    table = np.genfromtxt(FOLDER / name, delimiter=",", names=True)
    return np.column_stack([table[column] for column in columns])


def arguments(case):
    return {name: case[name] for name in ("family", "distance", "order", "bounds", "regularization")}


def best_on_grid(densities, counts):
    """The best mixture of the given densities (G, M), by an independent convex solver."""
    import cvxpy as cp

    peaks, weights = densities.max(axis=0), cp.Variable(len(densities), nonneg=True)
    objective = counts / counts.sum() @ cp.log((densities / peaks).T @ weights)
    cp.Problem(cp.Maximize(objective), [cp.sum(weights) == 1]).solve(solver="CLARABEL")
    shares = weights.value.clip(0)
    return counts @ np.log(shares / shares.sum() @ densities)
