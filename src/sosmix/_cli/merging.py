"""The moments of several files together, whatever the order of their columns."""

from dataclasses import replace

from sosmix._cli.inputs import Input, is_matched_by_name, open_input
from sosmix._cli.progress import Activity
from sosmix._data.moments import Moments
from sosmix._data.moments.given import check_size, default_degree
from sosmix._data.tables import ReadOptions
from sosmix._data.tables.source import find_names
from sosmix._text import counted, listed, names_or_positions, quoted
from sosmix._types import Array
from sosmix.families._lookup import as_family

_OWNER = "the first file"


class Merger:
    """The first file sets the columns, and which of them are logarithms."""

    def __init__(self, reading: ReadOptions, degree: int | None, family: str | None) -> None:
        if degree is not None:
            check_size(1, degree)
        self._reading, self._degree = reading, degree
        self._family = None if family is None else as_family(family)
        self.total: Moments | None = None
        self.notes: list[str] = []

    def add(self, name: str, activity: Activity) -> None:
        with open_input(name) as file:
            part = self._saved(file) if file.holds_json() else self._computed(file, activity)
            if self.total is None:
                self.total = part
                return
            if part.degree != self.total.degree:
                low, high = sorted([part.degree, self.total.degree])
                self.notes.append(f"{file.name}: Joining degrees {low} and {high} keeps the moments up to {low}.")
            self.total += replace(part, columns=self.total.columns or part.columns)

    def _logs(self, n: int) -> tuple[bool, ...] | None:
        """None if nothing has decided them yet."""
        return self._family.log_columns(n) if self._family else self.total.log if self.total else None

    def _computed(self, file: Input, activity: Activity) -> Moments:
        table = file.table_like(self.total, _OWNER, self._reading) if self.total else file.table(self._reading)
        n = len(table.columns)
        degree = self._degree or (self.total.degree if self.total else default_degree(n))
        check_size(n, degree)

        def moments(X: Array, weights: Array | None) -> Moments:
            if self._family:
                self._family.check_data(X)
            return Moments.from_data(X, degree, weights, log=self._logs(n) or False)

        part = activity.rows(table).reduce(moments)
        if self.total is None and table.has_header:
            self.notes.append(f"{file.name}: Used {listed(list(map(quoted, table.columns)))}.")
        self.notes += [f"{file.name}: {note}" for note in table.notes]
        return replace(part, columns=table.columns)

    def _saved(self, file: Input) -> Moments:
        part = file.moments(self._reading)
        if self.total is not None:
            wanted = names_or_positions(self.total.columns, self.total.n_features)
            present = names_or_positions(part.columns, part.n_features)
            if len(present) != len(wanted):
                raise ValueError(
                    f"These moments have {counted(len(present), 'column')}, but {_OWNER} has {len(wanted)}. "
                    "Choose the shared ones with --columns."
                )
            if is_matched_by_name(wanted, present, part.columns is not None, _OWNER):
                part = part.marginal(find_names(wanted, present, "column", "--columns"))
            else:
                self.notes.append(f"{file.name}: The columns were matched by position, for lack of names.")
        if part.log != (self._logs(part.n_features) or part.log):
            raise ValueError("These moments take logarithms of other columns. Summarize all files with one --family.")
        if self._degree and part.degree < self._degree:
            raise ValueError(f"These moments stop at degree {part.degree}. Lower --degree, or leave it out.")
        return part._truncated(self._degree or part.degree)
