import ast
import subprocess
import sys
from pathlib import Path

import sosmix

ROOT = Path(sosmix.__file__).parent
LAYERS = [
    "_data",
    "_moments",
    "_em",
    "families",
    "_report",
    "_sets",
    "_sdp",
    "_relaxation",
    "_atoms",
    "_inference",
    "_moment_matching",
    "_selection",
    "_proofs",
    "_estimator",
    "_cli",
]


def imported_layers(layer):
    """Those imported when a module loads."""
    statements = [node for path in (ROOT / layer).rglob("*.py") for node in ast.parse(path.read_bytes()).body]
    modules = [node.module.split(".") for node in statements if isinstance(node, ast.ImportFrom) and node.module]
    return {parts[1] for parts in modules if parts[0] == "sosmix" and len(parts) > 1} & set(LAYERS)


def test_no_step_imports_a_later_one():
    for position, layer in enumerate(LAYERS):
        assert imported_layers(layer) <= set(LAYERS[: position + 1]), layer
    assert imported_layers("_sdp") == {"_sdp"}


def test_a_fit_loads_no_plotting_dask_or_cvxpy():
    script = (
        "import sys; from sosmix import *; MomentMixture().fit([0, 1, 5, 6]);"
        "print(sorted({'matplotlib', 'dask', 'cvxpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
