"""Choosing the columns to fit, and saying what was left out."""

import re
import shlex
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sosmix._data.tables.kinds import EMPTY, ROW_INDEX
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.roles import (
    Role,
    apparent_role,
    counts_repeats,
    is_named_as_answer,
    is_named_as_frequency,
    is_whole,
    named_role,
    transformed_columns,
)
from sosmix._data.tables.source import MAX_COLUMNS, NO_ROWS, Source, StrayTextError, TableBatch, check_width, find_names
from sosmix._data.tables.spelling import Spelling, is_missing, is_number
from sosmix._text import counted, listed, quoted
from sosmix._types import Array

_JUDGED_CELLS = 2**21
_JUDGED_ROWS = 20_000
_FEWEST_NAMES = 10
_MOST_LEVELS, _ROWS_PER_LEVEL = 30, 5


class FeatureChoice:
    """`indices` are the positions of the features among the file's columns, whose `names` are given."""

    def __init__(self, source: Source, names: Sequence[str], weights: Sequence[int], options: ReadOptions) -> None:
        self._source, self._names, self._has_weights = source, names, bool(weights)
        self.may_be_tally, self._has_classes = False, options.recorded is None or options.recorded.has_classes
        excluded = set(find_names(options.exclude, names, "column", "--exclude"))
        excluded.update(find_names(list(filter(None, [options.compared])), names, "column", "--compare"))
        included = set(find_names(options.include, names, "column", "--include"))
        for index in included & excluded:
            raise ValueError(f"Column {quoted(names[index])} is in both --include and --exclude. Name it once.")
        if options.columns is None:
            rest = [index for index in range(len(names)) if index not in excluded and index not in weights]
            kinds = options.recorded.categorical if options.recorded else (False,)
            if any(kinds):
                self.indices = self._with_words(rest, included, len(kinds))
            else:
                words = [] if kinds else self._descriptive_words(rest, included)
                others = [index for index in rest if index not in words]
                self.indices = sorted(words + self._measurements(others, included, options.screen, bool(words)))
            self._mention_frequencies()
        else:
            named = find_names(options.columns, names, "column", "--columns")
            self.indices = [index for index in named + sorted(included.difference(named)) if index not in excluded]
        if not self.indices:
            raise ValueError("No numeric column is left besides those in --exclude. Exclude fewer.")
        check_width(len(self.indices), MAX_COLUMNS)

    def _descriptive_words(self, indices: list[int], included: set[int]) -> list[int]:
        """The columns of words to use as categories. A lone one most likely holds known classes, so it stays out."""
        texts = [index for index in indices if self._source.columns[index].has_words]
        found = []
        if len(texts) > self._has_classes:
            cells = self._first_cells(texts[0])
            few = [i for i in texts if _has_few_levels(cells[i][:_JUDGED_ROWS].to_pylist())]
            found = [
                i for i in few if i not in included and not (self._has_classes and is_named_as_answer(self._names[i]))
            ]
        if len(found) <= self._has_classes:
            found = []
        else:
            names = listed([quoted(self._names[index]) for index in found], 8)
            self._source.note(
                f"Used {names} as categories. To leave one out, pass {self._flag('--exclude', found[:1])}."
            )
        return found + [index for index in texts if index in included]

    def _first_cells(self, index: int) -> Any:
        with closing(self._as_text(index)) as batches:
            if (first := next(batches, None)) is None or first.cells is None:
                raise ValueError(NO_ROWS)
            return first.cells

    def _measurements(self, indices: list[int], included: set[int], screen: bool, has_others: bool) -> list[int]:
        columns = self._source.columns
        reasons = {index: why for index in indices if (why := columns[index].left_out) and index not in included}
        numeric = [index for index in indices if index not in reasons]
        roles: dict[int, Role] = {}
        if screen and 0 < len(numeric) <= 2 * MAX_COLUMNS:  # Far more are refused anyway.
            samples = self._samples(numeric)
            reasons |= dict.fromkeys(self._empty([i for i in numeric if i not in included], samples), EMPTY)
            roles = self._roles({index: samples[index] for index in numeric if index not in reasons}, included)
        reasons |= {index: role.what for index, role in roles.items() if role.is_plain}
        self._report(
            indices, reasons, [i for i in sorted(reasons) if i in roles or reasons[i] == ROW_INDEX], has_others
        )
        if suspects := [index for index, role in roles.items() if not role.is_plain]:
            which = listed([f"{quoted(self._names[index])} ({roles[index].what}?)" for index in suspects], 5)
            remedy = f"pass {self._flag('--exclude', suspects[:5])}"
            if len(suspects) == len(indices) - len(reasons) and not has_others:
                remedy = "there is nothing to fit" if len(suspects) == 1 else "choose with --columns"
            self._source.note(f"Used {which}, which may not be measurements. If not, {remedy}.")
        return [index for index in indices if index not in reasons]

    def _with_words(self, indices: list[int], included: set[int], n_families: int) -> list[int]:
        """Where categories are asked for, text and codes are data too. What names a row never is."""
        columns = self._source.columns
        reasons = {i: why for i in indices if (why := columns[i].left_out) in (EMPTY, ROW_INDEX) and i not in included}
        rest = [index for index in indices if index not in reasons]
        if len(rest) > n_families:
            cells = self._first_cells(rest[0])
            judged = {
                i: _identifying_role(self._names[i], cells[i][:_JUDGED_ROWS].to_pylist())
                for i in rest
                if i not in included
            }
            if len(named := {index: role for index, role in judged.items() if role}) < len(rest):
                reasons |= named
        self._report(indices, reasons, [])
        return [index for index in indices if index not in reasons]

    def _as_text(self, index: int) -> Generator[TableBatch, None, None]:
        """Batches with all cells. A source must be asked for one column of numbers, so this one counts as text."""
        column = self._source.columns[index]
        self._source.columns[index] = replace(column, spelling=Spelling(is_text=True))
        try:
            yield from self._source.batches([index], True)
        finally:
            self._source.columns[index] = column

    def _mention_frequencies(self) -> None:
        if self._has_weights or self.may_be_tally or len(self.indices) == 1:
            return
        has_words = any(column.has_words for column in self._source.columns)
        named = [index for index in self.indices if is_named_as_frequency(self._names[index], among_words=has_words)]
        for index in (index for index in named[:1] if not self._source.columns[index].left_out):
            with suppress(StrayTextError):
                if (values := self._top([index])[:, 0]).min(initial=0) >= 0 and is_whole(values):
                    remedy = self._flag("--weights", [index], False)
                    self._source.note(
                        f"If {quoted(self._names[index])} counts how often each row occurs, pass {remedy}."
                    )

    def _report(self, indices: list[int], reasons: dict[int, str], usable: list[int], has_others: bool = False) -> None:
        """Say which columns were left out, and how to get one of the `usable` ones back."""
        columns, kept = self._source.columns, has_others or len(indices) > len(reasons)
        left_out = [
            f"{quoted(columns[index].label.strip() or self._names[index])} ({why})"
            for index, why in sorted(reasons.items())
            if columns[index].label.strip() or why != EMPTY
        ]
        if not kept and (left_out or len(indices) + self._has_weights == len(columns)):
            besides = " besides the weights" * self._has_weights
            found = f", only {listed(left_out, 5)}" if left_out else ""
            raise ValueError(
                f"The file has no numeric column{besides}{found}. "
                "Cells must hold numbers, in one unit; if they do, check --separator. Words need --family categorical."
            )
        if left_out:
            usable = list(islice(filter(self._holds_numbers, usable[:10]), 1))
            remedy = f" To use one, pass {self._flag('--include', usable)}, or choose with --columns." if usable else ""
            self._source.note(f"Left out {counted(len(left_out), 'column')}: {listed(left_out, 10)}.{remedy}")

    def _holds_numbers(self, index: int) -> bool:
        try:
            return bool(np.isfinite(self._top([index])).any())
        except StrayTextError:
            return False

    def _samples(self, indices: list[int]) -> dict[int, Array]:
        """The first rows (m,) of each column, NaN where missing."""
        samples: dict[int, Array] = {}
        while indices:
            try:
                rows = self._top(indices)
            except StrayTextError as error:
                # Invoice numbers such as C536379 among plain ones are no reason to stop.
                if len(samples) > 10 or named_role(self._names[error.column], np.zeros(1)) != Role("identifiers"):
                    raise
                samples[error.column] = np.zeros(1)
                indices = [index for index in indices if index != error.column]
            else:
                return samples | dict(zip(indices, rows.T, strict=True))
        return samples

    def _top(self, indices: list[int]) -> Array:
        size, parts = min(_JUDGED_ROWS, _JUDGED_CELLS // len(indices)), [np.empty((0, len(indices)))]
        with closing(self._source.batches(indices, False)) as batches:
            for batch in batches:
                parts += [batch.values.real] * batch.is_data
                if sum(map(len, parts)) >= size:
                    break
        return np.concatenate(parts)[:size]

    def _empty(self, indices: list[int], samples: dict[int, Array]) -> list[int]:
        """The columns without a value, in the first rows or further down."""
        pending = [index for index in indices if len(samples[index]) and np.isnan(samples[index]).all()]
        if not pending:
            return []
        is_empty = np.ones(len(pending), dtype=bool)
        with closing(self._source.batches(pending, False)) as batches:
            for batch in batches:
                is_empty &= np.isnan(batch.values).all(axis=0)
                if not is_empty.any():
                    break
        return [index for index, empty in zip(pending, is_empty, strict=True) if empty]

    def _roles(self, samples: dict[int, Array], included: set[int]) -> dict[int, Role]:
        # Beyond 1e100 nothing is a count or a date, and differences could overflow.
        filled = {index: values[np.abs(values) < 1e100] for index, values in samples.items()}
        filled = {index: values for index, values in filled.items() if len(values) and index not in included}
        named = {index: role for index in filled if (role := named_role(self._names[index], filled[index]))}
        plain = {index for index, role in named.items() if role.is_plain}
        rest = {index: values for index, values in samples.items() if index not in plain}
        if not rest:  # There is nothing else to fit.
            return {index: Role(role.what, is_plain=False) for index, role in named.items()}
        # A tally lists each value once and in order, just as an index does.
        if len(rest) == 1 or self._is_tally(rest):
            return named

        apparent = {}
        for index in rest.keys() & filled.keys():
            role = Role(ROW_INDEX) if self._source.columns[index].is_index else apparent_role(filled[index])
            if role is not None:
                apparent[index] = role
        if len(apparent) == len(rest) and set(apparent.values()) == {Role("codes", is_plain=False)}:
            return named  # Answers of yes and no are the data.
        if self._has_weights or sum(role.is_plain for role in apparent.values()) == len(rest):
            apparent = {index: Role(role.what, is_plain=False) for index, role in apparent.items()}
        self._mention_unnamed_tally(rest, apparent)
        for index, other in transformed_columns({i: own for i, own in rest.items() if i not in apparent}).items():
            if index not in included:
                apparent[index] = Role(f"a transformation of {quoted(self._names[other])}")
        return dict(sorted((named | apparent).items()))

    def _is_tally(self, samples: dict[int, Array]) -> bool:
        if self._has_weights or len(samples) > 4:
            return False
        for index, values in samples.items():
            others = np.column_stack([column for other, column in samples.items() if other != index])
            if counts_repeats(self._names[index], values, others):
                self.may_be_tally = True
                self._source.note(
                    f"This looks like a frequency table, but each line was taken as one observation. "
                    f"If {quoted(self._names[index])} counts repeats, pass {self._flag('--weights', [index], False)}."
                )
                return True
        return False

    def _mention_unnamed_tally(self, samples: dict[int, Array], roles: dict[int, Role]) -> None:
        if len(samples) != 2 or self._has_weights:
            return
        (first, _), (second, counts) = samples.items()
        if first in roles and roles[first].what == "row numbers" and is_whole(counts) and counts.min() >= 0:
            self._source.note(
                f"If {quoted(self._names[second])} counts how often each {quoted(self._names[first])} occurs, "
                f"pass {self._flag('--weights', [second], False)}."
            )

    def _flag(self, flag: str, indices: Sequence[int], takes_list: bool = True) -> str:
        """As it would be typed in a shell."""
        names = [self._names[index] for index in indices]
        if any(len(name) > 40 or not name.isprintable() for name in names):
            return f"{flag} with the name"
        if takes_list:
            names = ['"{}"'.format(name.replace('"', '""')) if "," in name or '"' in name else name for name in names]
        return f"{flag} {shlex.quote(','.join(names))}"


def _has_few_levels(cells: list[str | None]) -> bool:
    filled = [cell.strip() for cell in cells if cell is not None and not is_missing(cell)]
    return 1 < len(set(filled)) <= min(_MOST_LEVELS, len(filled) / _ROWS_PER_LEVEL)


def _identifying_role(name: str, cells: list[str | None]) -> str | None:
    """What the first cells of a column are, if they only name its rows."""
    filled = [cell.strip() for cell in cells if cell is not None and not is_missing(cell)]
    if filled and all(re.fullmatch(r"[0-9]{1,18}(\.[0-9]*)?([eE]\+?[0-9]{1,2})?", cell) for cell in filled):
        values = np.array(filled, dtype=float)
        roles = (named_role(name, values), apparent_role(values))
        return next((role.what for role in roles if role in (Role("identifiers"), Role("row numbers"))), None)
    if named_role(name, np.zeros(1)) == Role("identifiers") and len(set(filled)) > len(filled) / 2:
        return "identifiers"
    is_text = not all(map(is_number, filled))
    return "identifiers" if is_text and len(set(filled)) > max(0.9 * len(filled), _FEWEST_NAMES) else None
