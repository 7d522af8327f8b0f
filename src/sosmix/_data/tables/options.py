"""What a user may say about a file instead of having it detected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sosmix._text import quoted

WHITESPACE = " "  # as a separator: any run of blanks and tabs
NO_SEPARATOR = "\x1f"  # for one-column files, since the parsers insist on some character

_SEPARATOR_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
    "comma": ",",
    "semicolon": ";",
    "none": NO_SEPARATOR,
}
_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class RecordedCells:
    """For a table that keeps its rows as they were recorded."""

    keeps_missing: bool
    metadata: Mapping[str, str]
    """For "censored", "upper", "exposure" and the like: the column that gives it, or DATA=COLUMN,... by cell."""
    categorical: Sequence[bool]
    """For each chosen column, or one for all. If empty, the columns of words have categories."""
    has_classes: bool = True
    """Whether a lone column of words, or one named like a class, most likely holds known classes and stays out."""
    needs_values: bool = True
    """False to keep a row that has only metadata."""


@dataclass(frozen=True)
class ReadOptions:
    """Choices for `open_table`; None means detect. `sheet` also names a member of an archive."""

    columns: Sequence[str] | None = None
    weights: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None
    exclude: Sequence[str] = ()
    include: Sequence[str] = ()
    screen: bool = True
    """Whether to leave out identifiers, dates and codes."""
    compared: str | None = None
    """A column of known classes, which is no feature."""
    missing_words: Sequence[str] | None = None
    """Those that mean a missing cell among categories."""
    levels: Sequence[Sequence[str]] = ()
    """Orders of categories. A column takes the first that has all of its own."""
    recorded: RecordedCells | None = None

    def __post_init__(self) -> None:
        if self.columns is not None and (isinstance(self.columns, str) or not self.columns):
            raise ValueError("--columns needs a list of one or more column names.")
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
                raise ValueError(
                    f"--separator takes one punctuation mark, tab, space or none, not {quoted(self.separator)}."
                )
            object.__setattr__(self, "separator", separator)
        if self.decimal is not None:
            decimal = _DECIMAL_NAMES.get(self.decimal.lower(), self.decimal)
            if decimal not in (".", ","):
                raise ValueError(f"--decimal takes '.' or ',', not {quoted(self.decimal)}.")
            object.__setattr__(self, "decimal", decimal)
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except (LookupError, ValueError):
                raise ValueError(
                    f"--encoding {quoted(self.encoding)} is unknown. Use a name such as utf-8, utf-16 or cp1252."
                ) from None
