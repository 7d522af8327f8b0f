"""From the options that say how rows were recorded to a table that encodes them so."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sosmix._cli.options import as_one_line, names_in

if TYPE_CHECKING:
    from sosmix._cli.inputs import Input
    from sosmix._data.tables import ReadOptions, Table
    from sosmix._estimators.pipeline.options import Options
    from sosmix.families import Family
    from sosmix.families._encoding import Encoder
    from sosmix.families._mixture import Mixture


def table_to_fit(
    file: "Input",
    reading: "ReadOptions",
    options: "Options",
    missing: str | None,
    metadata: dict[str, str],
    detection_limits: list[str] | None,
    truncation: list[str] | None,
    resolution: list[str] | None,
    finished: Callable[["Options"], "Options"] = lambda options: options,
) -> tuple["Table", "Options"]:
    """Also returns the options, with the table's categories and recording."""
    from sosmix._data.recording import Recording
    from sosmix._data.tables.recorded import RecordedTable
    from sosmix._estimators.pipeline.notes import needing_plain_rows
    from sosmix.families._clusters import cluster_family

    named = dict(metadata)
    keeps_missing = missing == "keep" or (missing is None and needing_plain_rows(options) is None)
    fixed, by_row = split_truncation(truncation or [])
    family = options.family if options.clusters is None else None
    table = file.table(_recorded(reading, family, keeps_missing, named | by_row))
    assert isinstance(table, RecordedTable)
    options = options if family else replace(options, family=cluster_family(table.is_categorical))
    ends = _ends("--detection-limits", detection_limits, table), _ends("--truncation", fixed, table)
    named |= {"event": table.find_event()} if "event" in named else {}
    # New rows need neither of these, so the model does not record them.
    if named.pop("outcome", None):
        table.find_outcome()
    if named.pop("labels", None):
        options = replace(options, classes=table.find_classes())
    recording = Recording.of(len(table.columns), *ends, named | ({"truncation": None} if by_row else {}))
    recording, options = (
        replace(recording, designs=table.find_designs()),
        replace(options, resolution=_steps(resolution, table)),
    )
    options = finished(options.for_rows(recording, lambda _: table.find_categories(), table.columns))
    return _encoding(table, options.encoder), options


def table_to_label(
    file: "Input",
    reading: "ReadOptions",
    mixture: "Mixture",
    missing: str | None,
    metadata: dict[str, str],
    *,
    keeps_empty_rows: bool,
) -> "Table":
    """The metadata are found by the names that they had in the fit, unless others are given."""
    from sosmix._data.tables.recorded import RecordedTable
    from sosmix.families._encoding import Encoder

    named = dict(metadata)
    designs = {design.role: as_one_line(list(design.columns)) for design in mixture._recording.designs}
    for kind, name in (pair for pair in (dict(mixture._recording.metadata) | designs).items() if pair[0] not in named):
        if name is not None and file.has_metadata(reading, kind, name):
            named[kind] = name
        elif kind in ("exposure", "trials", "errors", "covariates", "predictors"):
            raise ValueError(f"The model was fitted with each row's {kind}. Name that column with --{kind}.")
    reading, encoder = (
        _recorded(reading, mixture.family, missing != "drop", named),
        Encoder(mixture.family, mixture._recording),
    )
    if "predictors" in designs:
        return _responses(file, reading, mixture, encoder, "event" in metadata)
    if keeps_empty_rows and reading.recorded is not None:
        reading = replace(reading, recorded=replace(reading.recorded, needs_values=False))
    table = file.table_like(mixture, "the model", reading)
    if "event" in named and isinstance(table, RecordedTable):
        table.find_event(is_checked="event" in metadata)
    return _encoding(table, encoder)


def _responses(
    file: "Input", reading: "ReadOptions", mixture: "Mixture", encoder: "Encoder", checks_event: bool
) -> "Table":
    """Where the file has no response, a predictor stands in for its column, and every response is missing."""
    import numpy as np

    from sosmix._data.tables.recorded import RecordedTable

    assert reading.recorded is not None and mixture.columns is not None
    design = mixture._recording.designs[0]
    response = (reading.columns or mixture.columns)[0]
    has_response = reading.columns is not None or file.has_metadata(reading, "response", response)
    stand_in = names_in([reading.recorded.metadata["predictors"]])[0]
    has_words = not has_response and design.categories[0] is not None
    cells = replace(reading.recorded, needs_values=False, categorical=(has_words,))
    table = file.table(replace(reading, columns=[response if has_response else stand_in], recorded=cells))
    assert isinstance(table, RecordedTable)
    if "event" in cells.metadata:
        table.find_event(is_checked=checks_event)

    def encode(values: Any, **metadata: Any) -> Any:
        return encoder.of_numbers(values if has_response else values * np.nan, **metadata)

    levels = {0: design.categories[0] or ()} if has_words else {}
    table.encode_with(encode, levels, mixture.family.discrete_columns(1), mixture._recording.designs)
    return table


def _recorded(
    reading: "ReadOptions", family: "Family | None", keeps_missing: bool, metadata: dict[str, str]
) -> "ReadOptions":
    """Without a family, the table says which columns have categories."""
    from sosmix._data.tables.options import RecordedCells
    from sosmix.families._mixed import categorical_columns

    kinds = categorical_columns(family) if family else ()
    return replace(
        reading, recorded=RecordedCells(keeps_missing, metadata, kinds, has_classes="labels" not in metadata)
    )


def _encoding(table: Any, encoder: "Encoder") -> "Table":
    from sosmix.families._mixed import categories_by_column

    family, n = encoder.family, encoder.recording.n
    table.encode_with(
        encoder.of_numbers, categories_by_column(family, n), family.discrete_columns(n), encoder.recording.designs
    )
    return table


def split_truncation(given: list[str]) -> tuple[list[str], dict[str, str]]:
    """The limits that are numbers, and as metadata those that name a column."""
    fixed, by_row = [], dict[str, list[str]]()
    for text in given:
        owner, equals, pair = text.rpartition("=")
        ends = pair.split(",")
        for side, kind in enumerate(("truncation_low", "truncation_high") if len(ends) == 2 else ()):
            try:
                _end(ends[side])
            except ValueError:
                by_row.setdefault(kind, []).append(owner + equals + ends[side].strip())
                ends[side] = "none"
        fixed.append(owner + equals + ",".join(ends))
    return fixed, {kind: ",".join(names) for kind, names in by_row.items()}


def _end(text: str) -> float | None:
    return None if text.strip().lower() in ("", "none") else float(text)


def _steps(given: list[str] | None, table: "Table") -> Any:
    from sosmix._data.tables.source import find_names

    steps: Any = "auto"
    for name, _, text in (item.rpartition("=") for item in given or () if item.lower() != "auto"):
        try:
            step = _end(text) or 0.0
        except ValueError:
            raise ValueError(f"--resolution takes a step such as 0.5, or COLUMN=0.5, not {text!r}.") from None
        if name:
            steps = steps if isinstance(steps, list) else [0.0 if steps == "auto" else steps] * len(table.columns)
            steps[find_names([name], table.columns, "column", "--resolution")[0]] = step
        else:
            steps = step
    return steps


def _ends(option: str, given: list[str] | None, table: "Table") -> tuple[list[float | None], ...] | None:
    from sosmix._data.tables.source import find_names

    if not given:
        return None
    n = len(table.columns)
    ends: tuple[list[float | None], ...] = ([None] * n, [None] * n)
    for text in given:
        name, _, pair = text.rpartition("=")
        try:
            low, high = map(_end, pair.split(","))
        except ValueError:
            raise ValueError(f"{option} takes LOW,HIGH, such as 0,1023 or 0.05,none, not {text!r}.") from None
        for j in find_names([name], table.columns, "column", option) if name else range(n):
            ends[0][j], ends[1][j] = low, high
    return ends
