"""Tables and labelled sentences, as text and as HTML. Every result is shown through these."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import TypeAlias

from sosmix._text import paragraph, printable

WIDTH = 100
_VALUE_AND_REST = re.compile(r"(.*?)((?: [±(*].*)?)", re.DOTALL)
# Scoped and without colours of its own, so that it suits a notebook's light or dark theme.
STYLE = """
.sosmix { overflow-wrap: anywhere; container-type: inline-size; }
.sosmix p, .sosmix dd, .sosmix figcaption { max-width: 48rem; }
.sosmix .scroll { overflow-x: auto; }
.sosmix table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .8em 0; table-layout: auto; }
.sosmix table th, .sosmix table td { padding: .15em 0 .15em 1.4em; text-align: left; white-space: nowrap; }
.sosmix table tr > :first-child { padding-left: 0; }
.sosmix table .number { text-align: right; }
.sosmix table tbody tr { background: none; border-top: 1px solid #8883; }
.sosmix small { opacity: .65; font-size: .9em; }
.sosmix .caption { font-size: .88em; opacity: .75; margin-top: 0; }
.sosmix dl { display: grid; grid-template-columns: 8.5em minmax(0, 1fr); gap: .3em 1.2em; }
.sosmix dt { font-weight: 600; float: none; width: auto; }
.sosmix dd { margin: 0; float: none; width: auto; }
.sosmix .caution { background: #d55e0018; border-left: 4px solid #d55e00; padding: .6em 1em; }
.sosmix summary { cursor: pointer; }
@container (max-width: 36rem) { .sosmix dl { display: block; } .sosmix dd { margin-bottom: .5em; } }
"""


class Aside(str):
    """A note on a method or an assumption, which a summary shows only among its details."""


def as_html(text: str) -> str:
    return escape(printable(text))


@dataclass(frozen=True)
class Sentences:
    pairs: Sequence[tuple[str, str]]
    """Each has a label, or an empty one."""

    def __bool__(self) -> bool:
        return bool(self.pairs)

    def lines(self, width: int) -> list[str]:
        return [paragraph(f"{label}: {text}" if label else text, width) for label, text in self.pairs]

    def html(self) -> str:
        plain = "".join(f"<p>{as_html(text)}</p>" for label, text in self.pairs if not label)
        terms = "\n".join(f"<dt>{as_html(label)}</dt><dd>{as_html(text)}</dd>" for label, text in self.pairs if label)
        kind = ' class="caution"' * (self.pairs[0][0] == "Caution")
        return plain + f"<dl{kind}>{terms}</dl>" * bool(terms)


@dataclass(frozen=True)
class Grid:
    """A table. A cell may be a value followed by its error or a remark, as in "1.2 ± 0.3" or "1.2 (shared)"."""

    rows: Sequence[Sequence[str]]
    """The headings first."""
    caption: str = ""
    text_columns: Sequence[int] = (0,)
    """The others hold numbers."""

    def __bool__(self) -> bool:
        return len(self.rows) > 1

    def lines(self, width: int) -> list[str]:
        """Columns that do not fit go on in a further block, beside the first column again. Cells are never cut."""
        found = [line.rstrip() for block in self.blocks(width) for line in ["", *block]][1:]
        return [*found, paragraph(self.caption, width)] if self.caption else found

    def blocks(self, width: int) -> list[list[str]]:
        from rich.cells import cell_len

        first, *others = columns = [self._padded(j, cells) for j, cells in enumerate(zip(*self.rows, strict=True))]
        spare = width - sum(cell_len(column[0]) for column in columns)
        blocks, gap = [first], " " * (3 if spare >= 3 * len(others) else 2)
        for column in others:
            if blocks[-1] is not first and cell_len(blocks[-1][0] + gap + column[0]) > width:
                blocks.append(first)
            blocks[-1] = [start + gap + cell for start, cell in zip(blocks[-1], column, strict=True)]
        return blocks

    def _padded(self, j: int, cells: Sequence[str]) -> list[str]:
        """Equally wide, with the values' last digits under each other."""
        heading, *cells = map(printable, cells)
        if j in self.text_columns:
            return _padded([heading, *cells], to_left=True)
        values, rests = zip(*map(_split, cells), strict=True)
        cells = list(map(str.__add__, _padded(values, to_left=False), _padded(rests, to_left=True)))
        return _padded(
            [heading + " " * min(max(map(len, rests)), max(len(cells[0]) - len(heading), 0)), *cells], to_left=False
        )

    def html(self) -> str:
        def cells(row: Sequence[str], tag: str) -> Iterator[str]:
            for j, cell in enumerate(row):
                value, rest = (cell, "") if j in self.text_columns else _split(cell)
                kind, small = ' class="number"' * (j not in self.text_columns), f"<small>{as_html(rest)}</small>"
                yield f"<{tag}{kind}>{as_html(value)}{small * bool(rest)}</{tag}>"

        head = f"<thead><tr>{''.join(cells(self.rows[0], 'th'))}</tr></thead>"
        body = "\n".join(f"<tr>{''.join(cells(row, 'td'))}</tr>" for row in self.rows[1:])
        caption = f'<p class="caption">{as_html(self.caption)}</p>' * bool(self.caption)
        return f'<div class="scroll"><table>{head}\n<tbody>{body}</tbody></table></div>{caption}'


Part: TypeAlias = Sentences | Grid | None


def text_of(parts: Iterable[Part], width: int = WIDTH) -> str:
    return "\n\n".join("\n".join(part.lines(width)) for part in parts if part)


def html_of(parts: Iterable[Part]) -> str:
    return "\n".join(part.html() for part in parts if part)


def notebook_html(content: str) -> str:
    return f'<div class="sosmix"><style>{STYLE}</style>\n{content}\n</div>'


class Shown:
    """A result that a notebook shows as a table."""

    def _shown(self) -> Sequence[Part]:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return notebook_html(html_of(self._shown()))


def facts(title: str, caption: str = "", /, **values: object) -> Grid:
    """A line for each of these attributes that is not None."""
    shown = {
        name: f"{own:.6g}" if isinstance(own, float) else str(own) for name, own in values.items() if own is not None
    }
    return Grid([(title, ""), *shown.items()], caption)


def _split(cell: str) -> tuple[str, str]:
    found = _VALUE_AND_REST.fullmatch(cell)
    assert found is not None
    return found[1], found[2]


def _padded(cells: Sequence[str], *, to_left: bool) -> list[str]:
    from rich.cells import cell_len

    width = max(map(cell_len, cells))
    blanks = (" " * (width - cell_len(cell)) for cell in cells)
    return [cell + own if to_left else own + cell for cell, own in zip(cells, blanks, strict=True)]
