"""Finding the separator, the header and the first row of data among the top rows of a text file or a sheet."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from sosmix._data.tables.kinds import sample_size
from sosmix._data.tables.options import NO_SEPARATOR, WHITESPACE, ReadOptions
from sosmix._data.tables.source import MAX_WIDTH, check_width
from sosmix._data.tables.spelling import is_missing, is_number, text_without_common_units, without_common_units
from sosmix._text import counted, quoted

_CANDIDATES = ("\t", ";", "|", ",", WHITESPACE)  # the earlier wins a tie
_SNIFFED_LINES = 500
_SNIFFED_CHARACTERS = 2**15
Row = list[str]

_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£]|°.?|[kcmµμn]?(m[²³23]?|g|s|l|L|V|A|W|Hz|Pa)(/\w+)?|min|sec|h|K|ppm|lbs?|in|ft|USD|EUR"
)
_SPOILT_NUMBER = re.compile(r"(^|[\s<>~≈(])[-+−]?\d|^#[A-Z/0]+[!?]$")
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|mean|average|合計|合计|итого", re.IGNORECASE)


@dataclass(frozen=True)
class _Separation:
    """How the top of the file looks when split at one separator."""

    separator: str
    body: list[Row]
    width: int
    named: bool  # a header has as many cells as the rows

    @property
    def merit(self) -> tuple[bool, bool, float, int]:
        regular = sum(len(row) == self.width for row in self.body) >= 0.9 * len(self.body)
        cells = [cell for row in self.body[:20] for cell in row[:50] if not is_missing(cell)]
        n_numbers = sum(map(is_number, cells))
        stronger = self.separator != WHITESPACE and self.named
        neatness = float(regular) if self.named else round(n_numbers / max(len(cells), 1), 1)
        # Marks inside text cells can mimic a small table with a header, but seldom one with as many numbers.
        return stronger or regular, self.named, neatness, n_numbers if stronger else 0


def split_rows(text: str, separator: str, first_line: int = 1) -> Iterator[tuple[int, Row]]:
    """Each row, blank ones too, with the number of the line that it starts on."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be split ({error}). Check its quotes, or pass --separator.") from None


def find_separator(head: str, options: ReadOptions) -> str:
    """The separator under which the first lines form a regular table of numbers."""
    lines = head.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    n_lines = max(8, head.count("\n", 0, _SNIFFED_CHARACTERS) + 1)
    text = "\n".join(lines[:n_lines])
    bare = text_without_common_units(text) if len(text) <= 2 * _SNIFFED_CHARACTERS else text
    if bare != text:
        separator = _best_separator(bare, bare.split("\n"), options)
        # Between blanks, a unit that stands apart is a cell of its own.
        if separator != WHITESPACE or len(bare.split()) == len(text.split()):
            return separator
    return _best_separator(text, lines, options)


def _best_separator(text: str, lines: list[str], options: ReadOptions) -> str:
    splits = [split for separator in _CANDIDATES if (split := _try(text, separator, options.header))]
    if not splits:
        if any(is_number(line.strip('" ')) for line in lines):
            return NO_SEPARATOR
        return next((separator for separator in _CANDIDATES[:-1] if separator in text), NO_SEPARATOR)
    best = max(splits, key=lambda split: split.merit)
    if best.separator in (",", WHITESPACE) and _is_one_column(best, text, options):
        return NO_SEPARATOR
    return best.separator


def _try(text: str, separator: str, header: bool | None) -> _Separation | None:
    if separator not in text and separator != WHITESPACE:
        return None
    try:
        rows = [row for _, row in split_rows(text, separator)]
    except ValueError:
        return None
    for row in rows:
        if len(row) > MAX_WIDTH and all(is_number(cell) or is_missing(cell) for cell in islice(row, 1, 20)):
            check_width(len(row))
    width = usual_width(rows)
    if width < 2:
        return None
    layout = find_layout(rows, header, separator == WHITESPACE)
    body = [row for row in rows[layout.start :] if not is_blank(row) and not is_remark(row, width)]
    if separator == WHITESPACE and 2 * sum(row[0][-1:] in (",", ";", "|") for row in body) > len(body):
        return None
    return _Separation(separator, body, width, named=layout.labels is not None and layout.width == width)


def _is_one_column(split: _Separation, text: str, options: ReadOptions) -> bool:
    """Whether the commas of 1,5 or the blanks of 1 234 lie inside numbers rather than between them."""
    lines = [split.separator.join(row) for row in split.body]
    lines = [line for line in lines if not is_missing(line)]
    verbatim = set(map(str.strip, text.split("\n")))
    whole = [line for line in lines if is_number(line) and line in verbatim]
    if len(whole) < 0.7 * len(lines) or not whole:
        return False
    title = find_layout([[line] for line in text.split("\n")], options.header).labels
    if split.named:
        # "Height, cm" above 1,5 may be one name, since the data has no blank after its commas.
        if not (split.separator == "," and title and re.fullmatch("[^,]+, [^,]+", title[0])):
            return False
    elif len(whole) < len(lines) and not title:
        return False
    elif title and not title[0].startswith("#"):
        return True
    if any(split.separator not in line for line in whole):
        return True
    pairs = [line.split(split.separator) for line in whole]
    if any(re.match(r"0\d", cells[1]) for cells in pairs):
        return True
    if split.separator == WHITESPACE:
        return False
    if options.decimal:
        return options.decimal == "," and all(is_number(line, ",") for line in whole)
    # One fraction in ten starts with a zero, so many without one are whole numbers.
    if any("." in line for line in whole) or split.width > 2 or sum(len(cells[1]) > 1 for cells in pairs) >= 100:
        return False
    raise ValueError(
        f"{quoted(whole[0])} could be two columns or one number with a decimal comma. "
        "Pass --separator ',' for two columns or --decimal ',' for one."
    )


@dataclass(frozen=True)
class Layout:
    labels: Row | None  # None without a header
    width: int
    start: int  # the position of the first row of data
    notes: list[str] = field(default_factory=list)


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def is_remark(row: Row, width: int, whitespace: bool = False) -> bool:
    """A comment or a Markdown fence. In a row of the full width, '# 3' may well be a cell."""
    first = row[0].strip() if row else ""
    commented = first == "#" or first.startswith("# ")
    return first.startswith("```") or (commented and (len(row) != width or width == 1 or whitespace))


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest length of the rows that hold a number (the larger on a tie), or 0 if none does."""
    widths = Counter(len(row) for row in rows if any(map(is_number, row)) and not is_remark(row, 0))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def summary_label(row: Row, earlier: Sequence[Row]) -> str | None:
    """The word that marks a last row as one of totals, unless it is an ordinary value of its column."""
    for index, cell in enumerate(row):
        if _SUMMARY.fullmatch(cell.strip(" :")):
            repeats = any(other[index : index + 1] == [cell] for other in earlier if other != row)
            return None if repeats else cell.strip()
    return None


def summary_note(label: str) -> str:
    return f"Left out the last row, which is marked {quoted(label)}."


def find_layout(rows: Sequence[Row], header: bool | None, whitespace: bool = False) -> Layout:
    """`header` forces or forbids one. In a `whitespace` table a title splits into as many cells as it has words."""
    rows = without_common_units(rows)
    filled = [index for index, row in enumerate(rows) if not is_blank(row)]
    if not filled:
        raise ValueError("The file is empty. Export the data again.")
    width = usual_width(rows)
    if width == 0:
        first = filled[0]
        if header is False:
            return Layout(None, len(rows[first]), first)
        return Layout(rows[first], len(rows[first]), first + 1)

    top = _Top(rows, filled, width, whitespace)
    position = None if header is False else top.find_header(forced=header is True)
    notes = []
    if position is None:
        labels = None
        start = next((index for index in filled if not top.is_title(rows[index])), filled[0])
    else:
        labels, start = top.labels(position), position + 1
        following = next((index for index in filled if index > position), None)
        if following is not None and top.is_units(rows[following]):
            start = following + 1
            notes.append(f"Skipped a row of units below the header ({_shown(rows[following])}).")
        if header is None and not top.is_wording(rows[position]) and any(map(is_number, rows[position])):
            notes.append(f"Took {_shown(rows[position])} for column names. If it is data, pass --no-header.")
        width = top.width_under(labels)
        labels = (labels + [""] * width)[:width]
    skipped = [index for index in filled if index < (start if position is None else position)]
    if skipped:
        notes.insert(0, f"Skipped {counted(len(skipped), 'row')} above the table, from {_shown(rows[skipped[0]])}.")
    return Layout(labels, width, start, notes)


class _Top:
    """The top rows of a table, judged by what they hold in the columns that are numeric further down."""

    def __init__(self, rows: Sequence[Row], filled: list[int], width: int, whitespace: bool) -> None:
        self.rows, self.filled, self.width, self.whitespace = rows, filled, width, whitespace
        body = [row for row in rows if len(row) == width and any(map(is_number, row))]
        self.body = body[-min(30, sample_size(width)) :]
        columns = [[cell for cell in column if not is_missing(cell)] for column in zip(*self.body, strict=True)]
        self.numeric = [i for i, cells in enumerate(columns) if cells and 2 * sum(map(is_number, cells)) >= len(cells)]
        self.n_used = sum(map(bool, columns))

    def find_header(self, forced: bool) -> int | None:
        first_data = next((index for index in self.filled if self._is_data(index)), None)
        above = [index for index in self.filled if first_data is None or index < first_data]
        worded = [index for index in above if self.is_wording(self.rows[index]) and self._could_be_header(index)]
        if worded:
            return max(worded, key=self._merit)
        # Over row numbers and words alone, the only cell that could tell is empty.
        if above and len(self.numeric) == 1 and self._lacks_only_a_number(self.rows[above[-1]]):
            return above[-1]
        if forced:
            untitled = (index for index in self.filled if not self.is_title(self.rows[index]))
            return next(untitled, self.filled[0])
        return first_data if first_data is not None and self._has_numbers_as_names(first_data) else None

    def labels(self, index: int) -> Row:
        row = list(self.rows[index])
        if is_remark(row, self.width, self.whitespace) or row[0].startswith("# "):  # as NumPy writes a header
            row[0] = row[0].lstrip("# ")
            row = row if row[0] else row[1:]
        if len(row) == self.width - 1 and self._has_row_names():  # as R writes one
            row.insert(0, "")
        return row

    def width_under(self, labels: Row) -> int:
        """The header decides, so that rows with cells to spare are reported. Trailing separators are no such cells."""
        if len(labels) < self.width and all(is_blank(row[len(labels) :]) for row in self.body):
            return self.width
        return self.width if is_blank(labels[self.width :]) and len(labels) > self.width else len(labels)

    def is_wording(self, row: Row) -> bool:
        cells = self._in_numeric_columns(row)
        if is_remark(row, self.width, self.whitespace) or len(row) == self.width - 1:
            cells = row
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    def is_title(self, row: Row) -> bool:
        if is_remark(row, self.width, self.whitespace) or row[0].rstrip().endswith(":"):
            return True
        alone = self.n_used > 1 and is_blank(row[1:]) and not is_number(row[0]) and not is_missing(row[0])
        return alone or (len(row) != self.width and self.is_wording(row))

    def is_units(self, row: Row) -> bool:
        cells = [cell.strip() for cell in self._in_numeric_columns(row) if not is_missing(cell)]
        if not cells:
            return False
        return all(_UNIT.fullmatch(cell) and not is_number(cell.strip("()")) for cell in cells)

    def _lacks_only_a_number(self, row: Row) -> bool:
        return len(row) == self.width > 1 and [i for i, cell in enumerate(row) if not cell.strip()] == self.numeric

    def _in_numeric_columns(self, row: Row) -> Row:
        return [row[index] for index in self.numeric if index < len(row)]

    def _is_data(self, index: int) -> bool:
        row = self.rows[index]
        if self.is_title(row) or 2 * sum(map(is_number, self._in_numeric_columns(row))) <= len(self.numeric):
            return False
        # A narrow line such as "Year,2024" belongs to the title.
        return len(row) >= self.width or 0 in self.numeric or self.width == 2

    def _could_be_header(self, index: int) -> bool:
        row, labels = self.rows[index], self.labels(index)
        if row[0].startswith("```"):
            return False
        if self.whitespace or is_remark(row, self.width):
            return len(labels) == self.width
        return self.n_used == 1 or not is_blank(row[1:]) or len(labels) > len(row)

    def _merit(self, index: int) -> tuple[bool, int, bool, bool, int]:
        """The fullest row of names wins; among equals the lowest that is neither units nor a mistyped number."""
        row, labels = self.rows[index], self.labels(index)
        n_named = sum(bool(label.strip()) for label in labels[1 : self.width]) + 1
        spoilt = any(_SPOILT_NUMBER.search(cell.strip()) for cell in self._in_numeric_columns(row))
        return not is_remark(row, self.width, self.whitespace), n_named, not spoilt, not self.is_units(row), index

    def _has_row_names(self) -> bool:
        firsts = [row[0].strip() for row in self.body]
        counting = all(map(str.isdecimal, firsts)) and all(int(b) == int(a) + 1 for a, b in pairwise(firsts))
        return (
            self.width > 2 - self.whitespace
            and any(row[-1].strip() for row in self.body)
            and (0 not in self.numeric or (counting and len(firsts) > 2))
        )

    def _has_numbers_as_names(self, index: int) -> bool:
        """Years, or the 0, 1, 2, ... of an unlabelled data frame, above cells of another kind."""
        row = self.rows[index]
        below = [self._in_numeric_columns(other) for other in self.rows[index + 1 : index + 6]]
        if not row[0].strip() and [cell.strip() for cell in row[1:]] == [str(i) for i in range(len(row) - 1)]:
            return True
        names = [cell.strip() for cell in self._in_numeric_columns(row)]
        if len(names) < 2 or not below:
            return False
        if names == [str(i) for i in range(self.width)]:
            return all(any("." in cell or "," in cell for cell in cells) for cells in below)
        years = re.compile(r"(19|20)\d\d")
        in_order = all(map(years.fullmatch, names)) and names == sorted(set(names))
        return in_order and not any(years.fullmatch(cell.strip()) for cells in below for cell in cells)


def _shown(row: Row) -> str:
    return quoted(" ".join(cell.strip() for cell in row if cell.strip()))
