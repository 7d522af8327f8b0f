"""The pictures of a fitted model: on screen, in a file, or as panels for a page."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sosmix._files import PathLike, atomic_path
from sosmix._report.plots.panels import Panel, mixture_panels, quality_panels
from sosmix._report.plots.style import STYLE
from sosmix._report.result import FitReport
from sosmix._threads import one_blas_thread

# In inches.
_FIGURE_WIDTH, _PAGE_WIDTH = 11, 9.6
_DPI = 130


def pyplot_figure(fit: FitReport) -> Figure:
    with one_blas_thread():
        wide, small = mixture_panels(fit), quality_panels(fit)
    return figure_of(lambda figure: _arrange(figure, wide, small))


def picture_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in set(FigureCanvasBase.get_supported_filetypes()) - {"pgf", "raw", "rgba"}:
        raise ValueError(f"Cannot tell the kind of picture from the name {path}. End it in .png, .svg or .pdf.")
    return suffix


def figure_of(draw: Callable[[Figure], None]) -> Figure:
    from matplotlib import pyplot

    with _drawing():
        draw(figure := pyplot.figure(layout="constrained"))
    return figure


def save_plot(fit: FitReport, path: PathLike) -> None:
    save_figure(lambda figure: _arrange(figure, mixture_panels(fit), quality_panels(fit)), path)


def save_figure(draw: Callable[[Figure], None], path: PathLike) -> None:
    """Without pyplot, so that no display is needed and no figure is left open."""
    with warnings.catch_warnings(record=True) as caught, _drawing(reproducibly=True), atomic_path(path) as scratch:
        warnings.filterwarnings("always", "Glyph .* missing")
        draw(figure := Figure(layout="constrained"))
        figure.savefig(scratch, format=picture_format(path), dpi=_DPI)
    lacking = "The plot's font lacks some characters of the column names. An .svg file or the report shows them."
    for message in dict.fromkeys(lacking if "Glyph" in str(item.message) else str(item.message) for item in caught):
        if message != lacking or picture_format(path) != "svg":
            warnings.warn(message, stacklevel=2)


def svg_panels(fit: FitReport) -> tuple[list[tuple[bytes, str]], list[tuple[bytes, str]]]:
    """The wide panels and the small ones, each an SVG file with its caption. The bytes depend on the fit alone."""

    def svg(panel: Panel, width: float) -> tuple[bytes, str]:
        figure, file = Figure(figsize=(width, panel.height), layout="constrained"), io.BytesIO()
        caption = panel.draw(figure.add_subplot()) + panel.remark
        figure.savefig(file, format="svg", dpi=_DPI, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        return file.getvalue(), caption

    with warnings.catch_warnings(), _drawing(reproducibly=True):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, in its own fonts.
        wide = [svg(panel, _PAGE_WIDTH) for panel in mixture_panels(fit)]
        return wide, [svg(panel, _PAGE_WIDTH / 2) for panel in quality_panels(fit)]


@contextmanager
def _drawing(*, reproducibly: bool = False) -> Iterator[None]:
    """`reproducibly` sets the user's own Matplotlib settings aside."""
    with one_blas_thread(), matplotlib.style.context(["default", STYLE] if reproducibly else STYLE):
        yield


def _arrange(figure: Figure, wide: list[Panel], small: list[Panel]) -> None:
    """Each wide panel is a row, and the small ones share the last rows."""
    across = 2 if len(small) in (1, 2, 4) else 3
    rows = [[panel] for panel in wide] + [small[start : start + across] for start in range(0, len(small), across)]
    heights = [row[0].height for row in rows]
    figure.set_size_inches(_FIGURE_WIDTH, sum(heights))
    # A subfigure keeps its margins to itself, so that one row's labels do not squeeze the others.
    places = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)
    for number, (row, place) in enumerate(zip(rows, places[:, 0], strict=True)):
        grid = place.add_gridspec(1, 1 if number < len(wide) else across, wspace=0.04)
        for position, panel in enumerate(row):
            panel.draw(place.add_subplot(grid[position]))
