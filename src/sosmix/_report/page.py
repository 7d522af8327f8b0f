"""HTML: the report, and the summary in a notebook. Neither has scripts or refers to any other file."""

from base64 import b64encode
from collections.abc import Sequence

from sosmix._display import STYLE, Aside, Sentences, as_html, html_of, notebook_html
from sosmix._report.result import FitReport
from sosmix._report.summary import choice_parts, detail_parts, group_parts, note_part, opening
from sosmix._report.wording import headline
from sosmix._text import listed

Pictures = Sequence[tuple[bytes, str]]
"""SVG files with their captions."""

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LISTED_PARAMETERS = 12
_TITLES = {"components": "Mixture fit", "clusters": "Clusters", "classes": "Classifier"}
_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #22272e; background: #fff; margin: 0; }
main { max-width: 62rem; margin: 0 auto; padding: 1.5rem 1.2rem 3rem; }
h1 { font-size: 1.7rem; margin: .5rem 0 0; }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem; }
figure { margin: 1.5rem 0 0; break-inside: avoid; }
img { width: 100%; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 0 1rem; }
.panels figure { max-width: 32rem; }
.notes dl { background: #fdf8ec; border-left: 4px solid #c99200; padding: .6em 1em; font-size: .93em; }
"""


def fragment(fit: FitReport) -> str:
    notes = note_part(fit.mixture.notes, details=False)
    shown = html_of([*opening(fit), *group_parts(fit, is_whole=False), *choice_parts(fit, is_whole=False), notes])
    return notebook_html(f"{shown}\n<details><summary>Details</summary>{_details(fit)}</details>")


def whole_page(fit: FitReport, wide: Pictures, small: Pictures, reading_notes: Sequence[str]) -> str:
    """The notes come early, since they may say that the wrong columns were fitted."""
    notes = note_part([*reading_notes, *fit.mixture.notes], details=False)
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{as_html(headline(fit).removesuffix('.'))}</title>",
            f'<style>{_PAGE_STYLE}{STYLE}</style>\n</head>\n<body>\n<main class="sosmix">',
            f"<h1>{_TITLES[fit.kind]}</h1>",
            html_of(opening(fit)),
            f'<div class="notes">{html_of([notes])}</div>',
            _figure(*wide[0]),
            f"<h2>{fit.kind.capitalize()}</h2>",
            html_of(group_parts(fit, is_whole=True)),
            *(_figure(*picture) for picture in wide[1:]),
            "<h2>Quality of the fit</h2>",
            html_of(choice_parts(fit, is_whole=True)),
            '<div class="panels">',
            *(_figure(*picture) for picture in small),
            f"</div>\n<h2>Details</h2>\n{_details(fit)}",
            "</main>\n</body>\n</html>\n",
        ]
    )


def _figure(svg: bytes, caption: str) -> str:
    image = f'<img src="data:image/svg+xml;base64,{b64encode(svg).decode()}" alt="{as_html(caption)}">'
    return f'<figure>{image}<figcaption class="caption">{as_html(caption)}</figcaption></figure>'


def _details(fit: FitReport) -> str:
    rest = [("Note", str(note)) for note in fit.mixture.notes if isinstance(note, Aside)]
    if (certificate := fit.certificate()) and (box := certificate.parameter_set):
        ranges = [f"{name} from {low:.6g} to {high:.6g}" for name, (low, high) in box.items()]
        rest.insert(0, ("Parameter set", f"It lies in this box: {listed(ranges, _LISTED_PARAMETERS)}."))
    return html_of([*detail_parts(fit), Sentences(rest)])
