import pickle
import re
import subprocess
import sys
from base64 import b64decode
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sosmix import MomentMixture, closest_mixture, estimate_order, relax
from sosmix._report.components import group_table
from sosmix._text import percent, printable, to_step


def test_the_report_is_self_contained_escaped_and_reproducible(plane, tmp_path):
    plane.report(tmp_path / "first.html")
    with matplotlib.rc_context({"font.size": 30}):
        plane.report(tmp_path / "second.html")
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()
    page = (tmp_path / "first.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and "href" not in page
    sources = re.findall(r'src="([^"]*)"', page)
    pictures = [ElementTree.fromstring(b64decode(s.removeprefix("data:image/svg+xml;base64,"))) for s in sources]
    assert len(pictures) >= 3 and plane.feature_names_in_[0] in "".join(pictures[0].itertext())


def test_the_notebook_summary_needs_no_matplotlib(plane):
    code = (
        "import pickle, sys; html = pickle.load(sys.stdin.buffer)._repr_html_(); "
        "assert 'matplotlib' not in sys.modules; sys.stdout.buffer.write(html.encode())"
    )
    html = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(plane)).decode()
    assert "<table>" in html and "<script" not in html and f"{plane.log_likelihood_:.1f}" in html


def test_errors_of_standard_deviations_follow_the_textbook(plane):
    cells = [cell for name, *cells in group_table(plane._description()).rows if name.endswith("SD") for cell in cells]
    deviations, errors = np.array([cell.split(" ± ") for cell in cells], dtype=float).T
    np.testing.assert_allclose(errors, np.array(deviations) / np.sqrt(2 * 150), rtol=0.1)


@given(st.floats(-1e12, 1e12), st.integers(-40, 40))
def test_numbers_keep_their_digits_down_to_the_step(value, power):
    assert float(to_step(value, 10.0**power)) == pytest.approx(value, abs=10.0**power, rel=1e-14)


@given(st.text(st.characters()))
def test_printable_text_is_one_harmless_line(text):
    shown = printable(text)
    assert len(shown.splitlines()) <= 1 and b"\x1b" not in shown.encode()
    assert shown == text or not text.isprintable()


@given(st.floats(1e-11, 1 - 1e-11))
def test_a_share_is_never_rounded_to_none_or_all(share):
    assert 0 < float(percent(share).removesuffix("%")) < 100


def test_each_result_is_a_table_in_a_notebook(plane):
    x = np.random.default_rng(0).normal(np.arange(200) % 2 * 8)
    line = MomentMixture(2).fit(x)
    results = [plane.mixture_, plane.proof_, plane.peaks_, plane.certificate_, plane.parameter_table()]
    results += [line.cutoffs()[0], line.compare_outcome(x, x**2), line.likelihood_ratio_test(x, n_bootstrap=2)]
    results += [closest_mixture(line.mixture_, 1), relax(x, order=2), estimate_order(x)]
    for result in results:
        assert "<table>" in result._repr_html_() and "<script" not in result._repr_html_()


def test_odds_under_perfect_separation_are_not_printed():
    rng = np.random.default_rng(0)
    x = rng.normal(np.arange(200) % 2 * 9)
    assert not re.search(
        r"e[+-]\d\d", MomentMixture(2).fit(x, covariates=np.arange(200) % 2).summary().partition("Odds")[2]
    )
