"""HTML: the report, and the summary in a notebook. Neither has scripts or refers to any other file."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from math import ceil

from sosmix._report.cautions import caution
from sosmix._report.components import TableColumn, component_table, covariate_table
from sosmix._report.ladder import ladder_rows
from sosmix._report.result import FitReport
from sosmix._report.wording import comparison_rows, details, evidence_rows, findings, headline, overview
from sosmix._sos.certificate import Certificate
from sosmix._text import counted, printable

Pictures = Sequence[tuple[bytes, str]]
"""SVG files with their captions."""

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LISTED_PARAMETERS = 12
_TITLES = {"components": "Mixture fit", "clusters": "Clusters"}

# Scoped and without colours of its own, so that it suits a notebook's light or dark theme.
_SUMMARY_STYLE = """
.sosmix { overflow-wrap: anywhere; container-type: inline-size; }
.sosmix p, .sosmix li, .sosmix dd, .sosmix figcaption { max-width: 48rem; }
.sosmix table { overflow-wrap: normal; }
.sosmix .scroll { overflow-x: auto; }
.sosmix table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5em 0; }
.sosmix table th, .sosmix table td { padding: .2em 0 .2em 1.6em; text-align: left; }
.sosmix table tr > :first-child { padding-left: 0; }
.sosmix table .number { text-align: right; white-space: nowrap; }
.sosmix table .error { padding-left: .4em; white-space: nowrap; opacity: .65; }
.sosmix table tbody tr { background: none; }
.sosmix tr.first { border-top: 1px solid #8885; }
.sosmix .caption { font-size: .88em; opacity: .75; }
.sosmix dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .3em 1.2em; }
.sosmix dt { font-weight: 600; float: none; width: auto; }
.sosmix dd { margin: 0; float: none; width: auto; }
.sosmix .caution { background: #d55e0018; border-left: 4px solid #d55e00; padding: .6em 1em; }
.sosmix summary { cursor: pointer; }
@container (max-width: 36rem) { .sosmix dl { display: block; } .sosmix dd { margin-bottom: .5em; } }
"""
# A table that is wider than its place lists each line's cells with their headings instead.
_STACKED = """
@container (max-width: {width}rem) {{
.sosmix .w{width} table, .sosmix .w{width} tbody {{ display: block; }}
.sosmix .w{width} thead, .sosmix .w{width} table td:empty {{ display: none; }}
.sosmix .w{width} tr {{ display: block; padding: .15em 0 .15em 1em; text-indent: -1em; overflow-wrap: anywhere; }}
.sosmix .w{width} table td {{ display: inline; padding: 0; }}
.sosmix .w{width} table td.error {{ padding-left: .3em; }}
.sosmix .w{width} td[data-heading]::before {{ content: attr(data-heading) " "; font-size: .85em; opacity: .7; }}
.sosmix .w{width} td[data-heading] {{ margin-left: .6em; }}
}}
"""
_MOST_LINES = 40
_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #22272e; background: #fff; margin: 0; }
main { max-width: 62rem; margin: 0 auto; padding: 1.5rem 1.2rem 3rem; }
h1 { font-size: 1.7rem; margin: .5rem 0 0; }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem; }
figure { margin: 1.5rem 0 0; break-inside: avoid; }
img { width: 100%; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 0 1rem; }
.panels figure { max-width: 32rem; }
.notes { background: #fdf8ec; border-left: 4px solid #c99200; padding: 1px 1rem 1px 0; }
.notes li { font-size: .93em; }
.certificate { background: #f2f6fa; border-left: 4px solid #0072b2; padding: .8rem 1rem; }
"""


def fragment(fit: FitReport) -> str:
    return "\n".join(
        [
            f'<div class="sosmix"><style>{_SUMMARY_STYLE}</style>',
            _caution(fit),
            f"<p><strong>{_TITLES[fit.kind]}</strong>: {_text(headline(fit))}</p>",
            _components(fit) + _odds(fit),
            _definitions(overview(fit) + findings(fit)),
            _list(fit.mixture.notes),
            f"<details><summary>Details</summary>{_definitions(details(fit))}</details>" if details(fit) else "",
            "</div>",
        ]
    )


def whole_page(fit: FitReport, wide: Pictures, small: Pictures, reading_notes: Sequence[str]) -> str:
    """The notes come first, since they may say that the wrong columns were fitted."""
    notes = [*reading_notes, *fit.mixture.notes]
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{_text(headline(fit).removesuffix('.'))}</title>",
            f'<style>{_PAGE_STYLE}{_SUMMARY_STYLE}</style>\n</head>\n<body>\n<main class="sosmix">',
            f"<h1>{_TITLES[fit.kind]}</h1>\n{_caution(fit)}\n<p>{_text(headline(fit))}</p>",
            _definitions(overview(fit)),
            f'<div class="notes">{_list(notes)}</div>' if notes else "",
            _figure(*wide[0]),
            "<h2>Components</h2>",
            _components(fit) + _odds(fit),
            *(_figure(*picture) for picture in wide[1:]),
            "<h2>Quality of the fit</h2>",
            _definitions(findings(fit)),
            _with_headings(ladder_rows(fit) or evidence_rows(fit)) + _with_headings(comparison_rows(fit)),
            '<div class="panels">',
            *(_figure(*picture) for picture in small),
            "</div>",
            _details(fit),
            "</main>\n</body>\n</html>\n",
        ]
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _caution(fit: FitReport) -> str:
    text = caution(fit)
    return f'<p class="caution"><strong>Caution:</strong> {_text(text)}</p>' if text else ""


def _components(fit: FitReport) -> str:
    """Of a long table, the first components are shown, and the whole is folded."""
    whole = component_table(fit, is_whole=True)
    starts = [row for row, label in enumerate(whole.columns[0].cells) if label]
    caption = f'<p class="caption">{_text(whole.caption)}</p>' if whole.caption else ""
    if len(whole.columns[0].cells) <= _MOST_LINES or len(starts) == 1:
        return _table(whole.columns) + caption
    count = max(1, sum(start <= _MOST_LINES // 2 for start in starts) - 1)
    first, rest = (
        [replace(column, cells=column.cells[part]) for column in whole.columns]
        for part in (slice(starts[count]), slice(starts[count], None))
    )
    label = counted(len(starts) - count, "more component")
    return f"{_table(first)}\n<details><summary>{label}</summary>\n{_table(rest)}</details>{caption}"


def _odds(fit: FitReport) -> str:
    found = covariate_table(fit)
    return f'{_table(found.columns)}<p class="caption">{_text(found.caption)}</p>' if found else ""


def _with_headings(rows: list[list[str]]) -> str:
    columns = enumerate(zip(*rows, strict=True))
    found = [TableColumn(cells[0], "number" if j else "text", list(cells[1:])) for j, cells in columns]
    return _table(found) if found else ""


def _table(columns: Sequence[TableColumn]) -> str:
    width = ceil(sum(0.58 * max(map(len, [column.heading, *column.cells])) + 1.4 for column in columns))
    headings = "\n".join(f'<th class="{column.kind}">{_text(column.heading)}</th>' for column in columns)
    lines = [f'<style>{_STACKED.format(width=width)}</style>\n<div class="scroll w{width}"><table>']
    lines.append(f"<thead><tr>{headings}</tr></thead>\n<tbody>")
    for row, label in enumerate(columns[0].cells):
        cells = ""
        for column in columns:
            heading = f' data-heading="{_text(column.heading)}"' if column.heading and column.cells[row] else ""
            gap = "" if column.kind == "error" else "\n"  # So a line does not break between a value and its error.
            cells += f'{gap}<td class="{column.kind}"{heading}>{_text(column.cells[row])}</td>'
        lines.append(f'<tr class="first">{cells}</tr>' if label else f"<tr>{cells}</tr>")
    return "\n".join([*lines, "</tbody>\n</table></div>"])


def _definitions(pairs: Sequence[tuple[str, str]]) -> str:
    return "<dl>" + "\n".join(f"<dt>{_text(term)}</dt><dd>{_text(text)}</dd>" for term, text in pairs) + "</dl>"


def _list(items: Sequence[str]) -> str:
    return "<ul>" + "\n".join(f"<li>{_text(item)}</li>" for item in items) + "</ul>" if items else ""


def _figure(svg: bytes, caption: str) -> str:
    image = f'<img src="data:image/svg+xml;base64,{b64encode(svg).decode()}" alt="{_text(caption)}">'
    return f'<figure>{image}<figcaption class="caption">{_text(caption)}</figcaption></figure>'


def _details(fit: FitReport) -> str:
    if not (found := details(fit)):
        return ""
    certificate = fit.certificate()
    box = (
        f'<p class="caption">{_text(_parameter_box(certificate))}</p>'
        if certificate and certificate.parameter_set
        else ""
    )
    return f'<h2>Details</h2>\n<div class="certificate">{_definitions(found)}{box}</div>'


def _parameter_box(certificate: Certificate) -> str:
    ranges = [f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in certificate.parameter_set.items()]
    rest = f", and {len(ranges) - _LISTED_PARAMETERS} more ranges" * (len(ranges) > _LISTED_PARAMETERS)
    return f"The parameter set lies in this box: {', '.join(ranges[:_LISTED_PARAMETERS])}{rest}."
