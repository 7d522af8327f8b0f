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
