import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

FRAME = pd.DataFrame({"x": [1.5, None, 3.5, 4.0], "who": list("abcd"), "y": [2, 4, 6, 9], "none": [np.nan] * 4})
ROWS = [[1.5, 2], [3.5, 6], [4, 9]]
LINES = FRAME.to_json(orient="records", lines=True)


def feather():
    FRAME.to_feather(file := io.BytesIO())
    return file.getvalue()


def stream():
    table, file = pa.Table.from_pandas(FRAME), io.BytesIO()
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def bare_parquet():
    """With NaN in place of nulls, and no statistics."""
    columns = {name: pa.array(FRAME[name].to_numpy(), from_pandas=False) for name in FRAME}
    pq.write_table(pa.table(columns), file := io.BytesIO(), write_statistics=False)
    return file.getvalue()


SAME = {
    "json lines": LINES,
    "gzipped json lines": gzip.compress(LINES.replace("\n", "\r\n\r\n").encode("utf-8-sig")),
    "json lines with text and absent keys": LINES.replace("3.5", '"3.5"').replace('"x":null,', ""),
    "json lines in a fence": f"```jsonl\n// made today\n{LINES}```\n",
    "feather": feather(),
    "arrow stream": stream(),
    "parquet": bare_parquet(),
    "zip": zipped({"d/": "", "d/a.csv": FRAME.to_csv(index=False), "__MACOSX/d/._a.csv": "?", "README.txt": "Hi"}),
    "zipped parquet": zipped({"a": FRAME.to_parquet()}),
}


@pytest.mark.parametrize("name", SAME)
def test_every_container_gives_the_same_table(read, predicted, name):
    result = read(SAME[name])
    assert (result.columns, result.rows, result.table.n_dropped) == (("x", "y"), ROWS, 1)
    assert "'none' (empty)" in result.notes
    assert predicted(SAME[name]).splitlines()[1].startswith("1.5,a,2,")


def test_a_folder_of_parts(read, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    with pytest.raises(ValueError, match="without Parquet"):
        read(folder)
    FRAME[:2].to_parquet(folder / "part.2.parquet")
    FRAME[2:].iloc[:, ::-1].to_parquet(folder / "part.10.parquet")
    (folder / "_SUCCESS").touch()
    assert read(folder).rows == ROWS
    FRAME[["x"]].to_parquet(folder / "part.11.parquet")
    with pytest.raises(ValueError, match=r"part.11.parquet' differ.*'y'"):
        read(folder)
    (folder / "part.11.parquet").write_bytes(b"")
    with pytest.raises(ValueError, match=r"part.11.parquet' cannot be read"):
        read(folder)


def test_a_named_pandas_index_is_no_feature(read):
    content = FRAME.set_index(pd.Index([70, 3, 900, 41], name="bird")).to_parquet()
    result = read(content)
    assert result.columns == ("x", "y") and "--include bird" in result.notes
    assert read(content, include=["bird"]).columns == ("x", "y", "bird")


def test_one_member_of_several(read):
    assert read(zipped({"a.csv": "x\n1\n", "b.csv": "x\n2\n"}), sheet="b.csv").rows == [[2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a.csv": "x\n1\n", "b.csv": "x\n2\n"}), "several files: 'a.csv', 'b.csv'.*--sheet"),
        (zipped({"a.zip": SAME["zip"]}), "holds another"),
        (SAME["feather"][:-20], "Feather"),
        (LINES + '\n{"x": 1, "y"\n', "Line 6 is not one JSON object"),
        (LINES + "[" * 100_000, "Line 5 is not one JSON object"),
        (LINES + '{"x": "many", "y": 1}\n', "Line 5, column 'x': 'many'"),
        (b"\x93NUMPY\x01\x00\x00\x20" + b"{'a" * 3000, "header is damaged"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_errors_are_short_and_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(content)
    assert len(str(caught.value)) < 200
