import ast
import subprocess
import sys
from pathlib import Path

import sosmix.families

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


def test_only_the_families_ask_which_family_they_have():
    def with_descendants(kind):
        return {kind.__name__}.union(*map(with_descendants, kind.__subclasses__()))

    particular = with_descendants(sosmix.families.Family) - {"Family"}
    for path in set(ROOT.rglob("*.py")) - set((ROOT / "families").rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            assert getattr(node, "attr", None) != "_covariance_type", path
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) in {"isinstance", "issubclass"}:
                named = {getattr(part, "id", getattr(part, "attr", None)) for part in ast.walk(node.args[1])}
                assert named.isdisjoint(particular), (path, node.lineno)


def test_the_report_never_imports_the_estimator():
    for path in (ROOT / "_report").rglob("*.py"):
        imports = [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)]
        assert not any("_estimator" in (node.module or "") for node in imports), path


def test_the_fit_command_loads_neither_scikit_learn_nor_scipy_stats(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("x,y\n" + "".join(f"{i * 0.37 % 1 + i % 2 * 9:.3f},{i * 0.59 % 1:.3f}\n" for i in range(60)))
    command = [sys.executable, "-X", "importtime", "-m", "sosmix", "fit", table]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "numpy" in loaded
    assert not [name for name in loaded if name.startswith(("sklearn", "scipy.stats"))]


def test_a_fit_loads_no_plotting_dask_or_cvxpy():
    script = (
        "import sys; from sosmix import *; MomentMixture().fit([0, 1, 5, 6]);"
        "print(sorted({'matplotlib', 'dask', 'cvxpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
