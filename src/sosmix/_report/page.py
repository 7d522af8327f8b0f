"""HTML: the report, and the summary in a notebook. Neither has scripts or refers to any other file."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape

from sosmix._report.components import ComponentTable, component_table
from sosmix._report.result import Bound, FitReport
from sosmix._report.text import printable
from sosmix._report.wording import details, findings, headline, overview

Pictures = Sequence[tuple[bytes, str]]
"""SVG files with their captions."""

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LISTED_PARAMETERS = 12
_TITLES = {"components": "Mixture fit", "clusters": "Clusters"}

# Scoped and without colours of its own, so that it suits a notebook's light or dark theme.
_SUMMARY_STYLE = """
.sosmix { overflow-wrap: break-word; }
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
"""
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
            f"<p><strong>{_TITLES[fit.kind]}</strong>: {_text(headline(fit))}</p>",
            _table(component_table(fit)),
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
            f"<h1>{_TITLES[fit.kind]}</h1>\n<p>{_text(headline(fit))}</p>",
            _definitions(overview(fit)),
            f'<div class="notes">{_list(notes)}</div>' if notes else "",
            _figure(*wide[0]),
            "<h2>Components</h2>",
            _table(component_table(fit)),
            *(_figure(*picture) for picture in wide[1:]),
            "<h2>Quality of the fit</h2>",
            _definitions(findings(fit)),
            '<div class="panels">',
            *(_figure(*picture) for picture in small),
            "</div>",
            _details(fit),
            "</main>\n</body>\n</html>\n",
        ]
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _table(table: ComponentTable) -> str:
    columns = table.columns
    headings = "".join(f'<th class="{column.kind}">{_text(column.heading)}</th>' for column in columns)
    lines = [f'<div class="scroll"><table>\n<thead><tr>{headings}</tr></thead>\n<tbody>']
    for row, label in enumerate(columns[0].cells):
        cells = "".join(f'<td class="{column.kind}">{_text(column.cells[row])}</td>' for column in columns)
        lines.append(f'<tr class="first">{cells}</tr>' if label else f"<tr>{cells}</tr>")
    caption = f'<p class="caption">{_text(table.caption)}</p>' if table.caption else ""
    return "\n".join([*lines, f"</tbody>\n</table></div>{caption}"])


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


def _parameter_box(certificate: Bound) -> str:
    ranges = [f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in certificate.parameter_set.items()]
    rest = f", and {len(ranges) - _LISTED_PARAMETERS} more ranges" * (len(ranges) > _LISTED_PARAMETERS)
    return f"The parameter set lies in this box: {', '.join(ranges[:_LISTED_PARAMETERS])}{rest}."
