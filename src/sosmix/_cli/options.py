"""The options that several commands share. Those that go together are the fields of one class."""

import csv
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from sosmix._cli.outputs import check_outputs

if TYPE_CHECKING:
    from sosmix._data.tables import ReadOptions


def flag(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help)


DataFile = Annotated[
    str, Argument(metavar="FILE", help="CSV, JSON Lines, Parquet, Feather, xlsx, npy, zip; - for a pipe.")
]
Columns = Annotated[list[str] | None, flag("--columns", "A,B", "The columns to use. By default, all measurements.")]
MaxComponents = Annotated[int | None, flag("--max-components", "K", "The largest K to consider.")]
KeepOutliers = Annotated[bool, Option("--keep-outliers", help="Leave no wild rows out of the fit.")]
NoProof = Annotated[bool, Option("--no-proof", help="Skip the proof, the peaks and the bound, to save their time.")]
Bootstrap = Annotated[int | None, flag("--bootstrap", "N", "Test K against K - 1 with at most N samples, such as 199.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object in place of the text.")]
Save = Annotated[str | None, flag("--save", "FILE", "Write the model, for 'predict'.")]
Plot = Annotated[str | None, flag("--plot", "FILE", "Write a picture: .png, .svg or .pdf.")]
Output = Annotated[str, Option("--output", "-o", metavar="FILE", help="Where to write; - is standard output.")]
Cutoffs = Annotated[bool, Option("--cutoffs", help="In one column: where the likeliest group changes.")]
LabelledRows = Annotated[
    str | None, Option("--output", "-o", metavar="FILE", help="Write the rows with their labels; - for a pipe.")
]
NoLogarithms = Annotated[bool, Option("--no-logarithms", help="Keep skewed columns on their own scale.")]
Missing = Annotated[str | None, flag("--missing", "WHAT", "keep (the default) or drop the rows with missing cells.")]
MissingWords = Annotated[
    str | None, flag("--missing-words", "A,B", "What means missing: words among categories, or codes like -999.")
]
Errors = Annotated[str | None, flag("--errors", "COLUMN", "Each value's known standard error. Or DATA=COLUMN,...")]
Groups = Annotated[str | None, flag("--groups", "COLUMN", "Each row's subject, whose rows share a component.")]
Resolution = Annotated[
    list[str] | None,
    flag("--resolution", "STEP", "The step of rounded values; 0 if exact. Or COLUMN=STEP. By default it is found."),
]
Truncation = Annotated[
    list[str] | None,
    flag(
        "--truncation", "LOW,HIGH", "Rows outside were never recorded: numbers, none, or columns. Or COLUMN=LOW,HIGH."
    ),
]


@dataclass(frozen=True)
class Format:
    """How a file is written."""

    separator: Annotated[str | None, flag("--separator", "MARK", "One character, tab, space or none.")] = None
    decimal: Annotated[str | None, flag("--decimal", "MARK", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, flag("--encoding", "NAME", "The text's encoding, such as cp1252.")] = None
    header: Annotated[
        bool | None, Option("--header/--no-header", show_default=False, help="Whether the first row holds names.")
    ] = None
    sheet: Annotated[str | None, flag("--sheet", "NAME", "A workbook's sheet, or a member of an npz or zip file.")] = (
        None
    )

    def reading(self, columns: list[str] | None, missing_words: str | None = None) -> "ReadOptions":
        from sosmix._data.tables import ReadOptions

        given = {name: names_in(own) if name in ("exclude", "include") else own for name, own in vars(self).items()}
        given |= {"levels": [names_in([own]) for own in vars(self).get("levels") or ()]}
        words = None if missing_words is None else missing_words.split(",")
        return ReadOptions(names_in(columns) if columns else None, missing_words=words, **given)  # type: ignore[arg-type]


@dataclass(frozen=True)
class TableChoices(Format):
    """Also which of its columns count."""

    exclude: Annotated[list[str] | None, flag("--exclude", "A,B", "Columns to leave out.")] = None
    include: Annotated[
        list[str] | None, flag("--include", "A,B", "Columns to use though they look like identifiers.")
    ] = None
    levels: Annotated[
        list[str] | None, flag("--levels", "A,B", "The order of categories, such as low,medium,high. Repeatable.")
    ] = None
    weights: Annotated[str | None, flag("--weights", "COLUMN", "A column of repeats, or of sampling weights.")] = None


@dataclass(frozen=True)
class CellColumns:
    """The columns that say more of each row's cells."""

    missing_words: MissingWords = None
    censored: Annotated[
        str | None, flag("--censored", "COLUMN", "Flags: 1 where the true value is at least the one given.")
    ] = None
    event: Annotated[
        str | None, flag("--event", "COLUMN[=VALUE]", "A survival table's status. Rows without the event are censored.")
    ] = None
    upper: Annotated[
        str | None,
        flag("--upper", "COLUMN", "Each value is an interval up to this, or open if empty. Or DATA=COLUMN,..."),
    ] = None
    covariates: Annotated[
        list[str] | None, flag("--covariates", "A,B", "Columns that set each row's weights, by a logit.")
    ] = None

    def metadata(self, **others: str | None) -> dict[str, str]:
        """Those that were named, by their part."""
        named = vars(self) | {"missing_words": None, "covariates": as_one_line(names_in(self.covariates))} | others
        return {kind: name for kind, name in named.items() if name is not None}


@dataclass(frozen=True)
class CountColumns(CellColumns):
    exposure: Annotated[str | None, flag("--exposure", "COLUMN", "The time or size behind each count.")] = None
    trials: Annotated[str | None, flag("--trials", "COLUMN", "Each row's trials, for binomial counts.")] = None


@dataclass(frozen=True)
class Conclusions:
    """What is asked of the groups once they are found."""

    outcome: Annotated[
        str | None, flag("--outcome", "COLUMN", "Compare the groups in this column, which is not fitted.")
    ] = None
    reference: Annotated[int, flag("--reference", "K", "The component against which odds are given.")] = 0


@dataclass(frozen=True)
class Sampling:
    """What holds for all rows of a fit."""

    weight_type: Annotated[
        str, flag("--weight-type", "KIND", "frequency if --weights count repeats, or sampling for a survey's.")
    ] = "auto"
    sample_size: Annotated[float | None, flag("--sample-size", "N", "How many rows relative --weights stand for.")] = (
        None
    )
    detection_limits: Annotated[
        list[str] | None,
        flag("--detection-limits", "LOW,HIGH", "Values at or past these are censored. Or COLUMN=LOW,HIGH."),
    ] = None

    @property
    def arguments(self) -> dict[str, Any]:
        return {"weight_type": self.weight_type.lower(), "sample_size": self.sample_size}


@dataclass(frozen=True)
class Results:
    """Where a fit goes."""

    details: Annotated[bool, Option("--details", help="Also print methods, assumptions and further tables.")] = False
    json: Json = False
    save: Save = None
    plot: Plot = None
    report: Annotated[str | None, flag("--report", "FILE", "Write one HTML page.")] = None
    table: Annotated[
        str | None, flag("--table", "FILE", "Write every parameter with its error and interval, as CSV.")
    ] = None

    @property
    def wants_evidence(self) -> bool:
        """Whether the whole table by K is shown."""
        return self.json or self.details or self.report is not None

    def check(self, file: str, output: str | None = None) -> None:
        """Before any work."""
        if "-" in (names := [self.save, self.plot, self.report, self.table]):
            raise BadParameter("--save, --plot, --report and --table need a file name, not -")
        if self.json and output == "-":
            raise BadParameter("--json and -o - would both write to standard output")
        check_outputs([*names, output], [file])
        if self.plot is not None:
            from sosmix._report.plots import picture_format

            picture_format(self.plot)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """For Typer: each argument whose type is one of these classes becomes that class's fields."""
    given = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {own.name: own.annotation for own in given if is_dataclass(own.annotation)}
    parts = (inspect.signature(groups[own.name]).parameters.values() if own.name in groups else [own] for own in given)
    flat = [own.replace(kind=own.KEYWORD_ONLY) for part in parts for own in part]

    @wraps(command)
    def run(**values: Any) -> None:
        built = {name: kind(*(values.pop(own.name) for own in fields(kind))) for name, kind in groups.items()}
        command(**values, **built)

    vars(run)["__signature__"], run.__annotations__ = (
        inspect.Signature(flat),
        {own.name: own.annotation for own in flat},
    )
    return run


def one_of(option: str, given: str, *choices: str) -> str:
    if given.lower() not in choices:
        raise BadParameter(f"{option} takes one of {', '.join(choices)}, not {given!r}")
    return given.lower()


def check_missing(missing: str | None) -> None:
    if missing not in (None, "keep", "drop"):
        raise BadParameter(f"--missing takes keep or drop, not {missing!r}")


def number_or_word(given: str) -> int | str:
    return int(given) if given.strip().isdecimal() else given.lower()


def names_in(given: list[str] | None) -> list[str]:
    """Each is a line of CSV, so that a name with a comma can be quoted."""
    lines = [" ".join(line.splitlines()) for line in given or ()]
    return [name for line in lines for row in csv.reader([line], skipinitialspace=True) for name in row if name.strip()]


def as_one_line(names: list[str]) -> str | None:
    """The reverse of `names_in`; None for no names."""
    return ",".join('"' + name.replace('"', '""') + '"' for name in names) or None
