"""Folders whose log says which of their Parquet files make up the table. The others hold rows that were removed."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from .wording import first_line, quoted

_EXPORT = "Export the table as plain Parquet or CSV."
_HARMLESS_FEATURES = {"timestampNtz", "deletionVectors", "columnMapping", "vacuumProtocolCheck"}
"""Each use of the second and the third is refused by itself."""


def live_parts(folder: Path) -> set[Path] | None:
    """Those of a Delta Lake table's latest version; None for a plain folder."""
    for pattern, kind in (
        ("metadata/*.metadata.json", "An Iceberg"),
        (".hoodie", "A Hudi"),
        ("*/_delta_log", "A Delta"),
    ):
        if (found := next(folder.rglob(pattern), None)) is not None:
            remedy = f"Name its own folder, {quoted(found.parent.name)}." if "delta" in pattern else _EXPORT
            raise ValueError(f"{kind} table is in this folder, and its files may hold removed rows. {remedy}")
    if not (folder / "_delta_log").is_dir():
        return None
    try:
        live = _replayed(_actions(folder / "_delta_log"))
    except (
        pa.ArrowException,
        OSError,
        UnicodeError,
        LookupError,
        TypeError,
        AttributeError,
        json.JSONDecodeError,
    ) as error:
        raise ValueError(f"The Delta Lake log cannot be read ({first_line(error)}). {_EXPORT}") from None
    present = set(folder.rglob("*"))
    for name in (name for name in live if folder / name not in present):
        raise ValueError(f"The Delta Lake table lacks its file {quoted(name)}. Copy the whole folder again.")
    if not live:
        raise ValueError("The Delta Lake table has no rows in its latest version. Export an earlier one.")
    return {folder / name for name in live}


def _actions(log: Path) -> Iterator[dict[str, Any]]:
    """From the last checkpoint on, in order."""
    names, start = sorted(path.name for path in log.iterdir()), 0
    checkpoints = [name for name in names if re.fullmatch(r"\d{20}\.checkpoint(\.\d+\.\d+)?\.parquet", name)]
    parts = [name for name in checkpoints if name[:20] == checkpoints[-1][:20]]
    if parts and len(parts) == (int(parts[0].split(".")[-2]) if parts[0].count(".") > 2 else 1):
        start = int(parts[0][:20]) + 1
        for name in parts:
            with pq.ParquetFile(log / name) as file:
                yield from (row | {"remove": None} for row in file.read().to_pylist())
    commits = [name for name in names if re.fullmatch(r"\d{20}\.json", name) and int(name[:20]) >= start]
    if [int(name[:20]) for name in commits] != list(range(start, start + len(commits))):
        raise LookupError("a version is missing")
    for name in commits:
        actions = [json.loads(line) for line in (log / name).read_text("utf-8").splitlines() if line.strip()]
        yield from sorted(actions, key=lambda action: "remove" not in action)


def _replayed(actions: Iterator[dict[str, Any]]) -> list[str]:
    live, is_plain = {}, {}
    for action in actions:
        if added := action.get("add"):
            live[unquote(added["path"])] = not added.get("deletionVector")
        elif removed := action.get("remove"):
            live.pop(unquote(removed["path"]), None)
        elif about := action.get("metaData"):
            is_plain["names"] = dict(about.get("configuration") or {}).get("delta.columnMapping.mode", "none") == "none"
        elif protocol := action.get("protocol"):
            is_plain["protocol"] = set(protocol.get("readerFeatures") or ()) <= _HARMLESS_FEATURES
    if not all([*live.values(), *is_plain.values()]):
        raise ValueError(f"The Delta Lake table uses deletion vectors, renamed columns or a newer feature. {_EXPORT}")
    return list(live)
