import datetime
import decimal
import gzip
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

X = np.random.default_rng(0).normal(size=(7, 3))


def written(write, *args, **kwargs):
    file = io.BytesIO()
    write(file, *args, **kwargs)
    return file.getvalue()


def parquet(columns):
    return written(lambda file: pq.write_table(pa.table(columns), file, row_group_size=2))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def test_parquet_types(read, predicted):
    content = parquet(
        {
            "a.b": [1.5, None, 3.5],
            "n": pa.array([1, 2, 3], pa.uint8()).dictionary_encode(),
            "price": [decimal.Decimal("0.10")] * 3,
            "typed": ["1,5", "2", "3"],
            "who": ["u", None, "=v"],
            "on": [datetime.date(2024, 1, 2)] * 3,
            "tags": [[1], [], None],
            "nothing": pa.array([None] * 3, pa.float64()),
            "__index_level_0__": [5, 6, 9],
        }
    )
    result = read(content)
    assert result.rows == [[1.5, 1, 0.1, 1.5], [3.5, 3, 0.1, 3]]
    assert (result.table.n_rows_hint, result.table.n_dropped) == (3, 1)
    assert "Left out 5 columns" in result.notes
    assert read(gzip.compress(content), columns=["N", "a.b"]).rows == [[1, 1.5], [3, 3.5]]
    assert predicted(content, columns=["n"]).splitlines()[3] == "3.5,3,0.10,3,'=v,2024-01-02,,,9,3"


@pytest.mark.parametrize("array", [X, np.asfortranarray(X), X.astype(">f4"), X.astype("f2"), X[:, 0], X > 0])
def test_npy(read, predicted, array):
    content = written(np.save, array)
    result = read(content)
    assert result.rows == array.reshape(7, -1).astype(float).tolist()
    assert (result.columns[0], result.table.has_header) == ("x1", False)
    assert len(predicted(content).splitlines()) == 8


def test_record_array(read):
    records = np.array([(1.5, "a", 2)], dtype=[("x", "f8"), ("who", "U3"), ("n", "i4")])
    result = read(written(np.save, records), weights="n")
    assert (result.columns, result.rows, result.weights) == (("x",), [[1.5]], [2])


def test_npz(read):
    content = written(np.savez_compressed, X=X, y=np.arange(7), extra=np.array([{}]))
    result = read(content)
    assert result.rows == X.tolist()
    assert "'X'" in result.notes
    assert read(content, sheet="Y").rows == [[i] for i in range(7)]


def test_workbook(read, predicted):
    day = datetime.date(2024, 1, 2)
    rows = [[], ["Survey"], ["on", "x", "y"], [day, 1.234, "2,5"], [day, None, 1], [day, 3, 4.125], ["Total", 4.234, 8]]
    content = workbook(About=[["Made by us"]], Data=rows, More=[[1], [2]])
    result = read(content)
    assert (result.columns, result.rows, result.table.n_dropped) == (("x", "y"), [[1.234, 2.5], [3, 4.125]], 1)
    assert all(word in result.notes for word in ("'Data'", "Survey", "Total", "dates", "row 5"))
    assert read(content, sheet="more").rows == [[1], [2]]
    assert predicted(content).splitlines()[-2:] == ["2024-01-02,3,4.125,7.125", "Total,4.234,8,"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (parquet({"x": [1, 2, np.inf]}), {}, "Row 3, column 'x'.*infinite"),
        (parquet({"x": ["1", "2", "oops"]}), {}, "Row 3, column 'x': 'oops'"),
        (parquet({"x": pa.array([], pa.float64())}), {}, "no rows"),
        (parquet({"x": [1.0]})[:-5], {}, "Parquet"),
        (parquet({"x": [1.0]}), {"sheet": "a"}, "--sheet"),
        (written(np.save, np.array([{}])), {}, "pickled"),
        (written(np.save, X * 1j), {}, "complex"),
        (written(np.save, X[None]), {}, "shape"),
        (written(np.save, X[:0]), {}, "no rows"),
        (written(np.save, X)[:-1], {}, "cut short"),
        (written(np.save, np.zeros((1, 10_001))), {}, "limit"),
        (written(np.savez, a=X, b=X), {}, "--sheet"),
        (written(np.savez, a=X)[:-30], {}, "damaged"),
        (workbook(Data=[[], ["x"], [1], ["oops"], [2]]), {}, "Row 4, column 'x': 'oops'"),
        (workbook(Data=[["x"], [1]]), {"sheet": "other"}, "no sheet 'other'.*'Data'"),
        (workbook(), {}, "empty"),
        (b"\xd0\xcf\x11\xe0 and no more", {}, "workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_errors_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "unwanted"),
    [(written(np.save, X), "pyarrow"), (b"x;y\n1,5;1 200\n", "python_calamine")]
    + [(b"x,y\n1.5,2\nNA,3\n", name) for name in ("pandas", "pyarrow.compute")],
    ids=["npy", "csv", "pandas", "compute"],
)
def test_libraries_load_on_demand(saved, content, unwanted):
    script = (
        "import sys; from sosmix._data.tables import open_table\n"
        "with open_table(sys.argv[1]) as table: list(table.blocks())\n"
        "print(sys.argv[2] in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, saved(content), unwanted], text=True) == "False\n"


def test_error_cells_of_a_sheet_count_as_missing(read):
    result = read(workbook(Data=[["x"], [1], ["#DIV/0!"], [2]]))
    assert (result.rows, result.table.n_dropped) == ([[1], [2]], 1)


@pytest.mark.parametrize("code", [0xD800, 0xF0FFFFFF])
def test_a_damaged_character_in_a_record_array(predicted, code):
    content = written(np.save, np.array([(1.5, "ab")], dtype=[("x", "<f8"), ("who", "<U2")]))
    assert predicted(content[:-4] + code.to_bytes(4, "little")).splitlines()[1] == "1.5,a\ufffd,1.5"
