"""The pictures of a fitted model: on screen, in a file, or as panels for a page."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sosmix._files import PathLike, atomic_path
from sosmix._report.plots.density import draw_density
from sosmix._report.plots.diagnostics import draw_bounds, draw_evidence, draw_spectrum
from sosmix._report.plots.scatter import draw_scatter
from sosmix._report.plots.style import STYLE
from sosmix._report.result import FitReport
from sosmix._threads import one_blas_thread

Panel = Callable[[Axes], str]
"""Draws itself, and returns its caption."""

_SIZE = (11, 8)
_MAIN_PANEL = (9.6, 4.8)
_SMALL_PANEL = (3.5, 3.0)
_DPI = 130


def pyplot_figure(fit: FitReport) -> Figure:
    from matplotlib import pyplot

    panels = _panels(fit)
    with _drawing():
        figure = pyplot.figure(figsize=_SIZE, layout="constrained")
        _arrange(figure, panels)
    return figure


def picture_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"}:
        raise ValueError(f"Cannot tell the kind of picture from the name {path}. End it in .png, .svg or .pdf.")
    return suffix


def save_plot(fit: FitReport, path: PathLike) -> None:
    """Without pyplot, so that no display is needed and no figure is left open."""
    with warnings.catch_warnings(record=True) as caught, _drawing(reproducibly=True), atomic_path(path) as scratch:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure = Figure(figsize=_SIZE, layout="constrained")
        _arrange(figure, _panels(fit))
        figure.savefig(scratch, format=picture_format(path), dpi=_DPI)
    lacking = "The plot's font lacks some characters of the column names. An .svg file or the report shows them."
    for message in dict.fromkeys(lacking if "Glyph" in str(item.message) else str(item.message) for item in caught):
        if message != lacking or picture_format(path) != "svg":
            warnings.warn(message, stacklevel=2)


def svg_panels(fit: FitReport) -> list[tuple[bytes, str]]:
    """Each panel as an SVG file with its caption, the main one first. The bytes depend on the model alone."""
    found: list[tuple[bytes, str]] = []
    with warnings.catch_warnings(), _drawing(reproducibly=True):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, in its own fonts.
        for panel in _panels(fit):
            figure = Figure(figsize=_SMALL_PANEL if found else _MAIN_PANEL, layout="constrained")
            caption, file = panel(figure.add_subplot()), io.BytesIO()
            figure.savefig(file, format="svg", dpi=_DPI, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
            found.append((file.getvalue(), caption))
    return found


@contextmanager
def _drawing(*, reproducibly: bool = False) -> Iterator[None]:
    """`reproducibly` sets the user's own Matplotlib settings aside."""
    with one_blas_thread(), matplotlib.style.context(["default", STYLE] if reproducibly else STYLE):
        yield


def _panels(fit: FitReport) -> list[Panel]:
    mixture = fit.mixture
    panels: list[Panel] = [partial(draw_density if mixture.n_features == 1 else draw_scatter, mixture, fit.rows)]
    if len(fit.best_by_count()) > 1:
        panels.append(partial(draw_evidence, fit))
    if fit.spectrum is not None:
        panels.append(partial(draw_spectrum, fit.spectrum))
    if (certificate := fit.certificate()) is not None:
        # The picture should show the very figure that the certificate states.
        bounds = {**fit.bounds_by_order(), certificate.order: certificate.lower_bound}
        panels.append(partial(draw_bounds, bounds, certificate))
    return panels


def _arrange(figure: Figure, panels: list[Panel]) -> None:
    main, *others = panels
    grid = figure.add_gridspec(2, max(len(others), 2), height_ratios=[1.8, 1], hspace=0.06, wspace=0.04)
    main(figure.add_subplot(grid[0, :]))
    for position, panel in enumerate(others):
        panel(figure.add_subplot(grid[1, position]))
