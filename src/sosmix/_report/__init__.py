"""A fit in words, tables and pictures. Only `plots` needs Matplotlib, and nothing loads until it is used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sosmix._files import PathLike
    from sosmix._report.result import FitReport


def plot_fit(fit: FitReport) -> Figure:
    """All panels in one pyplot figure."""
    from sosmix._report import plots

    return plots.pyplot_figure(fit)


def write_report(fit: FitReport, path: PathLike, notes: Sequence[str] = ()) -> None:
    """Write one self-contained page, atomically. `notes` go before the fit's own."""
    from sosmix._files import atomic_path
    from sosmix._report import page, plots

    text = page.whole_page(fit, *plots.svg_panels(fit), notes)
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())


def summary_html(fit: FitReport) -> str:
    """A fragment for notebooks."""
    from sosmix._report import page

    return page.fragment(fit)
