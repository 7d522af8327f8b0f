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

from sosmix._report.components import component_table
from sosmix._text import printable, to_step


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
    assert "<table>" in html and "<script" not in html and f"{plane.log_likelihood_:.2f}" in html


def test_errors_of_standard_deviations_follow_the_textbook(plane):
    columns = component_table(plane._description()).columns
    position = [column.heading for column in columns].index("SD")
    deviations, errors = ([float(cell.lstrip("± ")) for cell in columns[position + i].cells] for i in (0, 1))
    np.testing.assert_allclose(errors, np.array(deviations) / np.sqrt(2 * 150), rtol=0.1)


@given(st.floats(-1e12, 1e12), st.integers(-40, 40))
def test_numbers_keep_their_digits_down_to_the_step(value, power):
    assert float(to_step(value, 10.0**power)) == pytest.approx(value, abs=10.0**power, rel=1e-14)


@given(st.text(st.characters()))
def test_printable_text_is_one_harmless_line(text):
    shown = printable(text)
    assert len(shown.splitlines()) <= 1 and b"\x1b" not in shown.encode()
    assert shown == text or not text.isprintable()
