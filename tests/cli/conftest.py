import json
from types import SimpleNamespace

import numpy as np
import pytest

from sosmix._cli import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SOSMIX_TRACEBACK", raising=False)


@pytest.fixture
def run(capsys):
    """Run a command in this process. It must end with the given status."""

    def run(line, *more, status=0):
        found = main([*line.split(), *more])
        out, err = capsys.readouterr()
        assert found == status, err
        return SimpleNamespace(out=out, err=err, json=lambda: json.loads(out, parse_constant=pytest.fail))

    return run


@pytest.fixture
def write_csv():
    def write_csv(name, rows, header=""):
        np.savetxt(name, rows, fmt="%.17g", delimiter=",", header=header, comments="", encoding="utf-8")

    return write_csv


@pytest.fixture
def groups(write_csv):
    """Two groups so far apart that their own means are the fit's, saved as groups.csv."""
    rng = np.random.default_rng(0)
    groups = rng.normal([0, 100], [1, 5], (120, 2)), rng.normal([20, 300], [2, 8], (80, 2))
    write_csv("groups.csv", np.vstack(groups), "width,height")
    return groups
