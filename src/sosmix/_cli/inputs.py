"""The files that commands read: tables, and saved moments or models, told apart by content."""

import gzip
import json
import re
import shutil
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from sosmix._data.moments import Moments
from sosmix._data.tables import ReadOptions, Table
from sosmix._data.tables.opening import as_regular_file, open_source, scratch_folder
from sosmix._data.tables.recorded import RecordedTable, metadata_columns
from sosmix._data.tables.source import Source, find_names
from sosmix._data.tables.table import names_of
from sosmix._data.tables.textfile import HEAD_SIZE, is_json_lines
from sosmix._text import counted, folded, listed, names_or_positions, quoted
from sosmix.families._mixture import Mixture

_Loaded = TypeVar("_Loaded")
_JSON = re.compile(r'\A\s*\{\s*("|\}|\Z)|sosmix\.(moments|model|labelled-model|recorded-model)\W')
_GZIP = b"\x1f\x8b"
_GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)


@contextmanager
def open_input(name: str) -> Iterator["Input"]:
    """A ValueError in the block gets the file's name."""
    with scratch_folder() as scratch:
        file = Input("standard input" if name == "-" else name, as_regular_file(name, scratch), scratch)
        try:
            yield file
        except ValueError as error:
            raise ValueError(file.explain(str(error))) from error


@dataclass
class Input:
    name: str
    _path: Path
    _scratch: Path
    _columns: tuple[str, ...] = ()

    def holds_json(self) -> bool:
        """True for one JSON document, and False for JSON Lines, which are a table."""
        if self._path.is_dir():
            return False
        try:
            with (gzip.open if self._is_gzipped() else open)(self._path, "rb") as file:
                start = file.read(HEAD_SIZE)
        except _GZIP_ERRORS:
            return False  # The table reader reports the damage.
        text = start.decode(json.detect_encoding(start), errors="replace")
        return bool(_JSON.search(text[:1024])) and not is_json_lines(text)

    def load(self, loader: Callable[[Path], _Loaded]) -> _Loaded:
        if self._is_gzipped():
            try:
                with gzip.open(self._path) as packed, (self._scratch / "unpacked").open("wb") as plain:
                    shutil.copyfileobj(packed, plain)
            except _GZIP_ERRORS:
                raise ValueError("The gzip file is damaged. Copy it again.") from None
            self._path = self._scratch / "unpacked"
        return loader(self._path)

    def moments(self, options: ReadOptions) -> Moments:
        """The saved moments, of the chosen columns only."""
        moments = self.load(Moments.load)
        if options.columns is None and not options.exclude:
            return moments
        names = names_or_positions(moments.columns, moments.n_features)
        excluded = find_names(options.exclude, names, "column", "--exclude")
        chosen = [j for j in find_names(options.columns or names, names, "column", "--columns") if j not in excluded]
        if not chosen:
            raise ValueError("No column is left besides those in --exclude. Exclude fewer.")
        if len(set(chosen)) < len(chosen):
            raise ValueError("A column is named twice in --columns. Name it once.")
        return moments.marginal(chosen)

    def table(self, options: ReadOptions) -> Table:
        return self._table(self._source(options), options)

    def column_names(self, options: ReadOptions) -> list[str]:
        return names_of(self._source(options))

    def has_metadata(self, options: ReadOptions, kind: str, given: str) -> bool:
        """Whether the file has the columns that an option such as --censored names."""
        names = self.column_names(options)
        return {folded(name) for _, name in metadata_columns(kind, given, names)} <= set(map(folded, names))

    def table_like(self, other: Moments | Mixture, owner: str, options: ReadOptions) -> Table:
        """With the columns of `other`, which messages call `owner`, unless the options choose them."""
        source, wanted = self._source(options), names_or_positions(other.columns, other.n_features)
        present, asked = names_of(source), options.recorded.metadata if options.recorded else {}
        metadata = [name for pair in asked.items() for _, name in metadata_columns(*pair, present)]
        if options.columns is None and other.columns and is_matched_by_name(wanted, present, source.has_header, owner):
            table = self._table(source, replace(options, columns=wanted, exclude=(), include=()))
            taken = {
                *map(folded, table.columns),
                folded(options.weights or ""),
                *map(folded, metadata),
            }
            numeric = [name for name, column in zip(present, source.columns, strict=True) if column.left_out is None]
            if unused := [name for name in numeric if folded(name) not in taken]:
                source.note(f"Did not use {_quoted_list(unused)}, which {owner} does not have.")
            return table
        n_numeric = (
            sum(column.left_out is None for column in source.columns) - (options.weights is not None) - len(metadata)
        )
        table = self._table(source, replace(options, screen=n_numeric != len(wanted)))
        if len(table.columns) != len(wanted):
            raise ValueError(
                f"Found {counted(len(table.columns), 'column')} ({_quoted_list(table.columns)}), but {owner} has "
                f"{len(wanted)} ({_quoted_list(wanted)}). Choose as many with --columns."
            )
        if list(map(folded, wanted)) != list(map(folded, table.columns)):
            source.note(f"Took {_quoted_list(table.columns)} for {_quoted_list(wanted)} of {owner}, in this order.")
        return table

    def explain(self, message: str) -> str:
        """The message with the user's names for the file and its columns."""
        if message.startswith(f"{self._path} "):
            return self.name + message.removeprefix(str(self._path))
        place = re.match(r"(?:The value \S+|There [\w ]+) in column (\d+)[ .]", message)
        if place and int(place[1]) <= len(self._columns):
            message = message[: place.start(1)] + quoted(self._columns[int(place[1]) - 1]) + message[place.end(1) :]
        return f"{self.name}: {message}"

    def _source(self, options: ReadOptions) -> Source:
        if self.holds_json():
            raise ValueError("This is JSON, such as saved moments or a model. Give a table of data here.")
        return open_source(self._path, options, self._scratch)

    def _table(self, source: Source, options: ReadOptions) -> Table:
        table = (Table if options.recorded is None else RecordedTable)(source, options)
        self._columns = table.columns
        return table

    def _is_gzipped(self) -> bool:
        with self._path.open("rb") as file:
            return file.read(2) == _GZIP


def is_matched_by_name(wanted: Sequence[str], present: Sequence[str], has_header: bool, owner: str) -> bool:
    """False means by position, which only a side without names of its own allows."""
    known = set(map(folded, present))
    missing = [name for name in wanted if folded(name) not in known]
    if not missing:
        return True
    if not has_header or all(re.fullmatch(r"x\d+", name) for name in wanted):
        return False
    raise ValueError(
        f"There is no column {_quoted_list(missing)}, which {owner} has. "
        f"Choose among {_quoted_list(present)} with --columns."
    )


def _quoted_list(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names], 8)
