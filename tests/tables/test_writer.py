import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st


def test_every_row_and_column_is_kept(predicted):
    content = 'id,x,Sum\n007,-1.50,a\n008,NA,"b,""c"""\n009,2,\n'
    expected = 'id,x,Sum,sum_2\n007,-1.50,a,-1.5\n008,NA,"b,""c""",\n009,2,,2\n'
    assert predicted(content, columns=["x"]) == expected


def test_a_blank_line_in_one_column_is_a_row(predicted):
    assert predicted("1\n\n2\n\n\n") == "x1,sum\n1,1\n,\n2,2\n"


def test_decimal_commas_become_points(predicted):
    assert predicted("x;t\n-1.200,5;a,b\n") == 'x,t,sum\n-1200.5,"a,b",-1200.5\n'


@pytest.mark.parametrize("formula", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "＝1", "\u200b=1"])
def test_formulas_are_neutralised(predicted, formula):
    output = predicted(f'x,"{formula}"\n-1e-3,"{formula}"\n', lambda _: {"=name": np.array([formula])})
    safe = "'" + formula
    assert list(csv.reader(io.StringIO(output))) == [["x", safe, "'=name"], ["-1e-3", safe, safe]]


@pytest.mark.usefixtures("small_chunks")
@settings(max_examples=50, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    n_incomplete=st.integers(0, 60),
    rows=st.lists(st.tuples(st.none() | st.integers(-99, 99), st.text('ab,;"\né', max_size=6)), max_size=60),
)
def test_rows_stay_aligned_across_chunks(predicted, n_incomplete, rows):
    rows = [(None, "start")] * n_incomplete + rows + [(1, "end")]
    text = io.StringIO()
    csv.writer(text).writerows([("x", "t"), *rows])
    output = predicted(text.getvalue(), lambda values: {"twice": (2 * values[:, 0]).astype(int)})
    expected = [["", t, ""] if x is None else [str(x), t, str(2 * x)] for x, t in rows]
    assert list(csv.reader(io.StringIO(output))) == [["x", "t", "twice"], *expected]
