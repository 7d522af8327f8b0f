"""The options that say how rows were recorded, and their way from a table to a fit."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from sosmix._cli.inputs import Input
    from sosmix._data.cells import Recording
    from sosmix._data.tables import ReadOptions, Table
    from sosmix._estimator.options import Options
    from sosmix.families import Family
    from sosmix.families._mixture import Mixture

Missing = Annotated[
    str | None, Option("--missing", metavar="WHAT", help="keep (the default) or drop the rows with missing cells.")
]
Censored = Annotated[
    str | None, Option("--censored", metavar="COLUMN", help="Flags: 1 where the true value is at least the one given.")
]
Exposure = Annotated[str | None, Option("--exposure", metavar="COLUMN", help="The time or size behind each count.")]
Trials = Annotated[str | None, Option("--trials", metavar="COLUMN", help="Each row's trials, for --family binomial.")]
DetectionLimits = Annotated[
    list[str] | None,
    Option("--detection-limits", metavar="LOW,HIGH", help="Values at or past these are censored. Or COLUMN=LOW,HIGH."),
]
Truncation = Annotated[
    list[str] | None,
    Option("--truncation", metavar="LOW,HIGH", help="Rows outside were never recorded. Or COLUMN=LOW,HIGH."),
]


def check_missing(missing: str | None) -> None:
    if missing not in (None, "keep", "drop"):
        raise BadParameter(f"--missing takes keep or drop, not {missing!r}")


def table_to_fit(
    file: "Input",
    reading: "ReadOptions",
    options: "Options",
    missing: str | None,
    beside: dict[str, str | None],
    detection_limits: list[str] | None,
    truncation: list[str] | None = None,
) -> tuple["Table", "Options"]:
    """Also returns the options, with the table's categories and recording."""
    from sosmix._data.cells import Recording
    from sosmix._data.tables.recorded import RecordedTable
    from sosmix._estimator.recorded import needing_plain_rows

    named = {kind: name for kind, name in beside.items() if name is not None}
    keeps_missing = missing == "keep" or (missing is None and needing_plain_rows(options) is None)
    table = file.table(_recorded(reading, options.family, keeps_missing, named))
    assert isinstance(table, RecordedTable)
    ends = _ends("--detection-limits", detection_limits, table), _ends("--truncation", truncation, table)
    options = options.for_rows(Recording.of(len(table.columns), *ends, named), lambda _: table.find_categories())
    assert options.recording is not None
    return _encoding(table, options.family, options.recording), options


def table_to_label(
    file: "Input", reading: "ReadOptions", mixture: "Mixture", missing: str | None, beside: dict[str, str | None]
) -> "Table":
    """The columns beside are found by the names that they had in the fit, unless others are given."""
    named = {kind: name for kind, name in beside.items() if name is not None}
    for kind, name in (pair for pair in mixture._recording.beside if pair[0] not in named):
        if name is not None and file.has_column(reading, name):
            named[kind] = name
        elif kind != "censored":
            raise ValueError(f"The model was fitted with each row's {kind}. Name that column with --{kind}.")
    table = file.table_like(mixture, "the model", _recorded(reading, mixture.family, missing != "drop", named))
    return _encoding(table, mixture.family, mixture._recording)


def _recorded(reading: "ReadOptions", family: "Family", keeps_missing: bool, beside: dict[str, str]) -> "ReadOptions":
    from sosmix._data.tables.options import RecordedCells

    categorical = tuple(kind._categories is not None for kind in family._column_kinds) or (False,)
    return replace(reading, recorded=RecordedCells(keeps_missing, beside, categorical))


def _encoding(table: Any, family: "Family", recording: "Recording") -> "Table":
    from sosmix.families._encoding import Encoder

    n = recording.n
    table.encode_with(
        Encoder(family, recording).of_numbers, family._categories_by_column(n), family.discrete_columns(n)
    )
    return table


def _ends(option: str, given: list[str] | None, table: "Table") -> tuple[list[float | None], ...] | None:
    from sosmix._data.tables.names import find_names

    if not given:
        return None
    n = len(table.columns)
    ends: tuple[list[float | None], ...] = ([None] * n, [None] * n)
    for text in given:
        name, _, pair = text.rpartition("=")
        try:
            low, high = (None if end.strip().lower() in ("", "none") else float(end) for end in pair.split(","))
        except ValueError:
            raise ValueError(f"{option} takes LOW,HIGH, such as 0,1023 or 0.05,none, not {text!r}.") from None
        for j in find_names([name], table.columns, "column", option) if name else range(n):
            ends[0][j], ends[1][j] = low, high
    return ends
