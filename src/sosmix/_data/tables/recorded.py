"""A table whose rows are kept as recorded: with gaps, limits such as <0.05, categories, and their metadata."""

import csv
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.categories import MOST_CATEGORIES, Category, codes_of, in_order, key_of, known_classes, level_of
from sosmix._data.design import Design
from sosmix._data.tables.kinds import answers_among, event_levels, flag_of, note_on_answers, typed
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import Source, TableBatch, find_names
from sosmix._data.tables.spelling import STRICT, Spelling, is_missing
from sosmix._data.tables.table import Table, names_of
from sosmix._text import counted, folded, listed, quoted, shell_word
from sosmix._types import Array

_PLACE = re.compile(r"in row (\d+), column (\d+)")
_TIMES = re.compile(r"time|duration|days|weeks|months|years|hours|surv|tenure|follow", re.IGNORECASE)
_BY_CELL = {
    "censored": "--censored",
    "event": "--event",
    "upper": "--upper",
    "errors": "--errors",
    "truncation_low": "--truncation",
    "truncation_high": "--truncation",
}
"""The kinds of metadata that belong to one data column, and their options."""
_MAY_BE_OPEN = ("upper", "truncation_low", "truncation_high")
_DESIGNS = ("predictors", "covariates")
"""The kinds that have any number of columns, with numbers or words."""


class _Metadata(NamedTuple):
    kind: str
    position: int
    """Of its column in the file."""
    owner: str | None
    """The name of the data column that it describes, if that was given."""


def metadata_columns(kind: str, given: str, names: Sequence[str]) -> list[tuple[str | None, str]]:
    """The owner's name, or None, and the name of each column that an option lists."""
    known = set(map(folded, names))
    if kind == "event":
        return [(None, given if folded(given) in known or "=" not in given else given.rpartition("=")[0])]
    parts = (
        [given]
        if kind not in (*_BY_CELL, *_DESIGNS) or folded(given) in known
        else next(csv.reader([given], skipinitialspace=True), [given])
    )
    is_plain = [kind not in _BY_CELL or "=" not in part or folded(part) in known for part in parts]
    return [(None, part) if plain else part.partition("=")[::2] for part, plain in zip(parts, is_plain, strict=True)]


class RecordedTable(Table):
    """Call `encode_with` before a pass. Its blocks are then what that function makes of the rows."""

    _encode: Callable[..., Any]

    def __init__(self, source: Source, options: ReadOptions) -> None:
        assert options.recorded is not None
        self._asked, names = options.recorded, names_of(source)
        self._metadata = [
            _Metadata(kind, find_names([name], names, "column", _BY_CELL.get(kind, f"--{kind}"))[0], owner)
            for kind, given in self._asked.metadata.items()
            for owner, name in metadata_columns(kind, given, names)
        ]
        others = [names[item.position] for item in self._metadata] * self._asked.needs_values
        options = replace(options, exclude=[*options.exclude, *others])
        is_categorical, self._missing_words, self._orders = (
            self._asked.categorical,
            options.missing_words,
            options.levels,
        )
        if {"event", "censored"} <= self._asked.metadata.keys():
            raise ValueError("--event and --censored say the same thing. Give one of them.")
        super().__init__(source, options)

        n = len(self.columns)
        self.is_categorical = is_categorical = is_categorical or [source.columns[i].has_words for i in self._features]
        if len(is_categorical) not in (1, n):
            raise ValueError(
                f"There are {len(is_categorical)} families for {counted(n, 'column')} "
                f"({listed([quoted(name) for name in self.columns], 8)}). Give one for each, or choose with --columns."
            )
        self._owners = [self._owner(item, names) for item in self._metadata]
        self._indices = [*self._features, *(item.position for item in self._metadata), *self._weights]
        self._categorical = [j for j in range(n) if is_categorical[j % len(is_categorical)]]
        flags = [i for i, item in enumerate(self._metadata, n) if item.kind == "censored"]
        self._status = [i for i, item in enumerate(self._metadata, n) if item.kind == "event"]
        self._textual, self._subjects, self._with_unseen = list[int](), dict[str, int](), set[int]()
        self._classes: dict[int, Sequence[Category]] = {}
        self._read_as_text(self._categorical + self._status + self._positions("groups") + self._positions("labels"))
        self._read_as_text([i for i in flags if source.columns[self._indices[i]].left_out])
        self._read_as_text(
            [
                i
                for kind in (*_DESIGNS, "outcome")
                for i in self._positions(kind)
                if source.columns[self._indices[i]].has_words
            ]
        )
        self._open = [i for i, item in enumerate(self._metadata, n) if item.kind in _MAY_BE_OPEN]
        self._uppers = {self._owners[i]: n + i for i, item in enumerate(self._metadata) if item.kind == "upper"}
        self._n_censorable = n

    def _positions(self, kind: str) -> list[int]:
        return [i for i, item in enumerate(self._metadata, len(self.columns)) if item.kind == kind]

    def _read_as_text(self, positions: Sequence[int]) -> None:
        for j in (j for j in positions if j not in self._textual):
            self._textual.append(j)
            column = self._source.columns[self._indices[j]]
            self._source.columns[self._indices[j]], self._needs_cells = (
                replace(column, spelling=Spelling(is_text=True)),
                True,
            )

    def find_designs(self) -> tuple[Design, ...]:
        """Of the predictors and the covariates, with their categories by a pass over the file."""
        found = []
        for kind in (kind for kind in _DESIGNS if kind in self._asked.metadata):
            positions = self._positions(kind)
            levels = self.find_categories([j for j in positions if j in self._textual])
            names = [self._names[self._indices[j]] for j in positions]
            found.append(Design.with_levels(kind, names, {positions.index(j): own for j, own in levels.items()}))
        return tuple(found)

    def _owner(self, item: _Metadata, names: Sequence[str]) -> int:
        if item.kind not in _BY_CELL or (item.owner is None and len(self.columns) == 1):
            return 0
        option = _BY_CELL[item.kind]
        if item.kind == "event":
            likeliest = next(filter(_TIMES.search, self.columns), self.columns[0])
            raise ValueError(f"--event needs one column of times. Choose it, as in --columns {shell_word(likeliest)}.")
        if item.owner is None:
            example = f"{self.columns[0]}={names[item.position]}{',none' * (option == '--truncation')}"
            subject = "is censored" if item.kind == "censored" else f"{quoted(names[item.position])} belongs to"
            raise ValueError(f"Say which column {subject}, as in {option} {example}, or choose one with --columns.")
        return find_names([item.owner], self.columns, "column", option)[0]

    def find_categories(self, positions: list[int] | None = None) -> dict[int, Collection[Category]]:
        """The spellings in each categorical column, by a pass over the file; as a tuple if they have an order."""
        found: dict[int, Collection[Category]] = {}
        for j, cells in self._distinct(self._categorical if positions is None else positions).items():
            answers = answers_among(cells, self._missing_words)
            if self._missing_words is None and (note := note_on_answers(self._names[self._indices[j]], cells, answers)):
                self._source.note(note)
            found[j], own = set(map(typed, answers)), self._source.columns[self._indices[j]].order
            for stated in ([typed(level.strip()) for level in levels] for levels in (own, *self._orders[::-1])):
                if set(map(level_of, found[j])) <= set(order := list(map(level_of, stated))):
                    found[j] = tuple(sorted(found[j], key=lambda own: (order.index(level_of(own)), own not in stated)))
        return found

    def find_classes(self) -> tuple[Category, ...]:
        """In the column of labels, whose cells are then read as their positions."""
        (position,) = self._positions("labels")
        found = known_classes(self.find_categories([position])[position], self._source.note)
        self._classes[position] = found
        self._with_unseen.add(position)
        return found

    def find_outcome(self) -> None:
        """Whether it holds categories, and which."""
        (position,) = self._positions("outcome")
        if position in self._textual:
            self._classes[position] = in_order(self.find_categories([position])[position], self._indices[position])

    def with_outcome(self) -> tuple[Batch, Array | None, Array, tuple[Category, ...] | None]:
        """All rows and their weights, with the outcome (N,) and the categories of which it has the positions."""
        (position,), blocks = self._positions("outcome"), []
        for batch, complete in self.batches():
            if len(values := batch.values[chosen := slice(None) if complete is None else complete, position].real):
                blocks.append((self.rows(batch, chosen), self.weights(batch, chosen), values))
        rows, weights, outcomes = zip(*blocks, strict=True)
        levels = tuple(self._classes.get(position, ())) or None
        return Batch.joined(rows), np.concatenate(weights) if self._weights else None, np.concatenate(outcomes), levels

    def find_event(self, *, is_checked: bool = True) -> str:
        """Settle which rows had the event. Returns that as COLUMN=VALUE, which holds for later files too."""
        (position,), given = self._status, self._asked.metadata["event"]
        name = self._names[self._indices[position]]
        stated = None if folded(given) == folded(name) else given.rpartition("=")[2]
        if not is_checked:
            self._events = set(map(level_of, (stated or "").split("|")))
            return given
        values = answers_among(self._distinct([position])[position], None)
        self._events = event_levels(name, values, stated)
        event, others = (sorted(v for v in values if (level_of(v) in self._events) == side) for side in (True, False))
        if stated is None or len(others) > 1:
            censored = f", and {listed(list(map(quoted, others)), 5)} censored" * bool(others)
            remedy = f" If not, pass --event {shell_word(f'{name}={others[0]}')}." if others and stated is None else ""
            self._source.note(
                f"In {quoted(name)}, {listed(list(map(quoted, event)), 5)} means the event{censored}.{remedy}"
            )
        return f"{name}={'|'.join(sorted(self._events))}"

    def _distinct(self, positions: list[int]) -> dict[int, set[str | None]]:
        """The cells of these columns, until they are too many for categories in any spelling."""
        found: dict[int, set[str | None]] = {j: set() for j in positions}
        for batch in self._source.batches([self._indices[j] for j in found], True) if found else ():
            for j, seen in found.items():
                if batch.is_data and batch.cells is not None and len(seen) <= 20 * MOST_CATEGORIES:
                    seen.update(batch.cells[self._indices[j]].unique().to_pylist())
        return found

    def encode_with(
        self,
        encode: Callable[..., Any],
        categories: Mapping[int, Sequence[Category]],
        discrete: Sequence[bool],
        designs: Sequence[Design] = (),
    ) -> None:
        """`encode` takes values (m, n) with NaN, and the metadata by name."""
        self._encode, self._categories, self._discrete = encode, dict(categories) | self._classes, np.array(discrete)
        for design in (design for design in designs if design.role in self._asked.metadata):
            if len(positions := self._positions(design.role)) != len(design.columns):
                raise ValueError(
                    f"The model has the {design.role} {listed(list(map(quoted, design.columns)), 8)}. Name as many."
                )
            self._categories |= {j: own for j, own in zip(positions, design.categories, strict=True) if own is not None}
            self._read_as_text([j for j in positions if j in self._categories])
            for j in (j for j in positions if j in self._textual and j not in self._categories):
                raise ValueError(
                    f"Column {quoted(self._names[self._indices[j]])} had numbers in the fit. Correct its words."
                )

    def _texts(self, batch: TableBatch, position: int) -> list[str | None]:
        assert batch.cells is not None
        cells = batch.cells[self._indices[position]].to_pylist()
        known, distinct = set(map(level_of, self._categories.get(position, ()))), set(cells)
        answers = answers_among(distinct, self._missing_words) if self._missing_words is not None else None
        meant = {cell: (cell or "").strip() or None for cell in distinct}
        for cell, text in meant.items():
            if text and level_of(text) not in known and (is_missing(text) if answers is None else text not in answers):
                meant[cell] = None
        return [meant[cell] for cell in cells]

    def _with_text_read(self, batch: TableBatch) -> TableBatch:
        codes = [own for word in self._missing_words or () if not isinstance(own := typed(word.strip()), str | bool)]
        if not (self._textual or self._open or codes) or not batch.is_data:
            return batch
        values = np.array(batch.values)
        values[np.isin(values, codes)] = np.nan
        for j in (*self._open, *self._uppers):  # An open end may be empty, or infinite on its own side.
            is_low = j in self._uppers or self._metadata[j - len(self.columns)].kind == "truncation_low"
            values[values[:, j] == (-np.inf if is_low else np.inf), j] = np.nan
        for j in self._textual:
            texts = self._texts(batch, j)
            if j in self._categories:
                unseen = partial(self._note_unseen, j, texts)
                values[:, j] = codes_of([text and typed(text) for text in texts], self._categories[j], unseen)
                continue
            if j in self._status:
                flags: dict[str, float | None] = {t: level_of(t) not in self._events for t in set(texts) if t}
            elif j in self._positions("groups"):
                flags = {
                    t: self._subjects.setdefault(key_of(t), len(self._subjects)) for t in dict.fromkeys(texts) if t
                }
            else:
                flags = {text: flag_of(text) for text in set(texts) if text}
            for row in (row for row, text in enumerate(texts) if text and flags[text] is None):
                where = self._where(batch.place(row), self._indices[j])
                raise ValueError(f"{where}: {quoted(texts[row] or '')} is no flag. Use 1 and 0, or true and false.")
            values[:, j] = [flags[text] if text else np.nan for text in texts]
        return replace(batch, values=values)

    def _note_unseen(self, position: int, texts: list[str | None], row: int) -> None:
        if position not in self._with_unseen:
            self._with_unseen.add(position)
            self._source.note(
                f"In {quoted(self._names[self._indices[position]])}, categories that the fit did not see count as "
                f"missing, such as {quoted(texts[row] or '')}."
            )

    def _usable(self, is_filled: Array) -> Array:
        n, is_filled = len(self.columns), is_filled.copy()
        for j, upper in self._uppers.items():
            is_filled[:, j] |= is_filled[:, upper]
        is_filled[:, self._open + self._positions("labels") + self._positions("outcome")] = True
        is_filled[:, :n] |= not self._asked.needs_values
        is_filled[:, self._positions("covariates")] |= self._asked.keeps_missing
        if not self._asked.keeps_missing:
            return super()._usable(is_filled)
        return np.asarray(is_filled[:, :n].any(axis=1) & is_filled[:, n:].all(axis=1))

    def rows(self, batch: TableBatch, chosen: Array | slice) -> Any:
        n, values = len(self.columns), batch.values[chosen]
        numbers, sides = (
            np.ascontiguousarray(values[:, :n].real),
            values[:, :n].imag if np.iscomplexobj(values) else None,
        )
        if sides is not None:
            numbers = numbers + np.where(self._discrete & (np.abs(sides) == STRICT), np.sign(sides), 0)
        metadata: dict[str, Array] = {}
        for item, owner, own in zip(self._metadata, self._owners, values[:, n:].real.T, strict=False):
            if item.kind not in _BY_CELL:
                metadata[item.kind] = values[:, self._positions(item.kind)].real if item.kind in _DESIGNS else own
                continue
            kind = "censored" if item.kind == "event" else item.kind
            neutral = numbers if kind == "upper" else 0.0 if kind in ("censored", "errors") else np.nan
            metadata.setdefault(kind, np.zeros(numbers.shape) + neutral)[:, owner] = own
        if sides is not None:
            metadata["censored"] = np.where(sides != 0, np.sign(sides), metadata.get("censored", 0.0))
        try:
            return self._encode(numbers, **metadata)
        except ValueError as error:
            raise self._placed(error, batch, np.arange(len(batch.values))[chosen]) from None

    def _placed(self, error: ValueError, batch: TableBatch, rows: Array) -> ValueError:
        def place(found: re.Match[str]) -> str:
            name = self._names[self._indices[int(found[2]) - 1]]
            return f"at {batch.place(int(rows[int(found[1])]))}, column {quoted(name)}"

        return ValueError(_PLACE.sub(place, str(error)))
