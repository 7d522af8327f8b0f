import subprocess
import sys
from types import SimpleNamespace

import pytest

from sosmix import Mixture
from sosmix._cli.results import fit_record
from sosmix._report.components import group_table
from sosmix._report.result import FitReport, TriedFit
from sosmix._report.wording import details, findings, headline


def two_groups(**changes):
    fits = (TriedFit("E", 1, 900), TriedFit("V", 2, 700), TriedFit("E", 2, 800), TriedFit("V", 3, 715))
    mixture = Mixture("gaussian", [0.5, 0.5], [[0, 1], [9, 1]])
    fields = {"mixture": mixture, "family": "gaussian", "n_parameters": 5, "n_samples": 200, "fits": fits}
    return FitReport(**fields | changes)


def test_the_report_loads_no_estimator():
    script = (
        "import sys, sosmix._report.page, sosmix._report.plots, sosmix._cli.results;"
        "print([name for name in sys.modules if name.startswith(('sklearn', 'sosmix._estimators.pipeline'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("changes", "said", "unsaid"),
    [
        ({"p_value": lambda: 0.4}, "K = 2 is a clear choice: the runner-up, K = 3, is 15.0 worse in BIC.", "But"),
        ({"unsettled": (3, 4)}, "K = 3, 4 had not converged", "clear"),
        ({"p_value": lambda: 0.04}, "But the test of fit rejects", "converged"),
        ({"fits": (), "choice_reason": "It is the rank."}, "It is the rank.", "runner-up"),
    ],
)
def test_a_choice_is_called_no_clearer_than_it_is(changes, said, unsaid):
    choice = dict(findings(two_groups(**changes)))["Choice of K"]
    assert said in choice and unsaid not in choice


def test_the_test_of_fit_says_which_rows_it_left_out():
    said = dict(findings(two_groups(p_value=lambda: 0.4, untested_rows=3.0)))
    assert said["Test of fit"].startswith("p = 0.4 without 3 outlying rows")


def test_a_cluster_may_be_several_components():
    fit = two_groups(kind="clusters", groups=(0, 0))
    assert headline(fit).startswith("1 cluster in") and "2 gaussian components" in dict(details(fit))["Model"]
    assert dict(zip(*group_table(fit).rows, strict=True))["Mean"] == "4.5"


def test_a_proof_is_stated_with_its_assumption():
    proof = SimpleNamespace(
        at_least=2,
        centre="mean",
        sentence="{} hold.".format,
        assumption="Luck.",
        notes=(),
        to_dict=lambda: {"at_least": 2},
    )
    fit = two_groups(proof=lambda: proof)
    assert dict(findings(fit))["Proven"].startswith("2 hold.") and dict(details(fit))["Proof"].endswith(
        "Assumption: Luck."
    )
    assert fit_record(fit, [], 0)["proof"] == {"at_least": 2}
