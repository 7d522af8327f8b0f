import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sosmix.families
from sosmix.families import protocols
from sosmix.families._base import REGISTRY
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.wrapped import Wrapped

ROOT = Path(sosmix.__file__).parent
LAYERS = ["_native", "_data", "families", "_sos", "_fit", "_proofs", "_report", "_estimators", "_closest", "_cli"]
SOURCES = {path.relative_to(ROOT): path.read_text(encoding="utf-8") for path in ROOT.rglob("*.py")}


def with_descendants(kind):
    own = {kind} if kind.__module__.startswith("sosmix.") else set()
    return own.union(*map(with_descendants, kind.__subclasses__()))


FAMILIES = with_descendants(sosmix.families.Family)
PRIVATE = {name for kind in FAMILIES for name in vars(kind) if re.match(r"_[a-z]", name)} | {"_space"}


def later_imports(layer, source):
    """Anywhere in a module: at its top, in a function, or for types."""
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = "sosmix." * (getattr(node, "level", 0) > 1) + (getattr(node, "module", None) or "")
            modules += [f"{start}.{alias.name}".strip(".").split(".") for alias in node.names]
    imported = {parts[1] for parts in modules if parts[0] == "sosmix" and len(parts) > 1}
    return imported & {*LAYERS[LAYERS.index(layer) + 1 :], *sosmix.__all__}


def looks_into_a_family(source):
    """The lines that read a family's private member, or test its name, or its class in place of a protocol."""
    classes, found = {kind.__name__ for kind in FAMILIES} - {"Family", "Regression", *vars(protocols)}, []
    for node in ast.walk(ast.parse(source)):
        inside = list(ast.walk(node)) if isinstance(node, ast.Call | ast.Compare | ast.Dict) else []
        names = {getattr(part, "id", getattr(part, "attr", None)) for part in inside}
        texts = {part.value for part in inside if isinstance(part, ast.Constant) and isinstance(part.value, str)}
        called = getattr(getattr(node, "func", None), "id", None)
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            is_bad = (node.attr in PRIVATE and owner != "self") or (owner.endswith("family") and node.attr == "name")
        elif called in ("isinstance", "issubclass") or (isinstance(node, ast.Compare) and "type" in names):
            is_bad = bool(names & classes)
        elif called in ("getattr", "hasattr"):
            is_bad = bool(texts & PRIVATE)
        else:
            is_bad = (
                isinstance(node, ast.Compare) and bool(texts & REGISTRY.keys()) and bool({"name", "label_of"} & names)
            )
        found += [node.lineno] if is_bad else []
    return found


def test_no_step_imports_a_later_one():
    assert {path.parts[0] for path in SOURCES if len(path.parts) > 1} == set(LAYERS)
    for path, source in SOURCES.items():
        if len(path.parts) > 1:
            assert not later_imports(path.parts[0], source), path
        if path.parts[:2] == ("_sos", "solver"):
            assert not re.search(r"sosmix\.(_data|families|_sos\.(?!solver))", source), path


def test_only_the_families_look_into_a_family():
    found = {str(path): looks_into_a_family(source) for path, source in SOURCES.items() if path.parts[0] != "families"}
    assert not {path: lines for path, lines in found.items() if lines}


@pytest.mark.parametrize(
    "source",
    [
        "if TYPE_CHECKING:\n    from sosmix._fit.search.objective import Candidate",
        "def f():\n    import sosmix._estimators.pipeline.state",
        "from sosmix import _report",
        "from sosmix import MomentMixture",
    ],
)
def test_a_later_import_is_caught(source):
    assert later_imports("_sos", source)


@pytest.mark.parametrize(
    "source",
    [
        "mixture.family._split(theta)",
        "part._amount",
        "getattr(family, '_is_ordered')",
        "TABLE[self.family.name]",
        "part.name in ('poisson', 'gamma')",
        "isinstance(part, families.Student)",
        "type(part) is Poisson",
    ],
)
def test_a_look_into_a_family_is_caught(source):
    assert looks_into_a_family(source)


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


def test_a_wrapper_forwards_all_that_a_model_says_of_itself():
    # These follow from the others, or concern statistics that only the wrapper can lay out.
    own = {"expect", "evaluate_by_row", "first_statistics", "pooled", "by_intervals"}
    assert {name for name in vars(Component) if not name.startswith("_")} - vars(Wrapped).keys() == own


def test_the_interface_of_a_family_is_small_and_public():
    names = {name for name in {*vars(sosmix.families.Family), "name"} if not name.startswith(("__", "_abc"))}
    assert len(names) <= 35 and not any(name.startswith("_") for name in names)
