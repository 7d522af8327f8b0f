"""Which pictures a fit gets. One that would show nothing is left out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from sosmix._report.plots.density import draw_close_up, draw_density, needs_close_up
from sosmix._report.plots.diagnostics import draw_bounds, draw_evidence, draw_spectrum
from sosmix._report.plots.pairs import draw_pairs
from sosmix._report.plots.profiles import draw_profiles
from sosmix._report.plots.regions import draw_regions
from sosmix._report.plots.scatter import draw_scatter
from sosmix._report.plots.scene import Scene
from sosmix._report.result import FitReport
from sosmix._report.spreads import telling_columns

_MOST_DOTS = 5000
_PAIRED_COLUMNS, _PROFILED_COLUMNS, _PROJECTED_COLUMNS = 4, 16, 256
_SMALL_HEIGHT = 3.2
# A bound below this share of the fit's own distance would be a line on the axis.
_VISIBLE = 0.1


@dataclass(frozen=True)
class Panel:
    draw: Callable[[Axes], str]
    """Returns the caption."""
    height: float = _SMALL_HEIGHT
    """In inches."""
    remark: str = ""


def mixture_panels(fit: FitReport) -> list[Panel]:
    """The fit over the data. Each takes the whole width."""
    mixture, rows, n = fit.mixture, fit.rows, fit.mixture.n_features
    columns = telling_columns(mixture, _PAIRED_COLUMNS)
    if n == 1:
        scene = Scene.of(fit, columns, rows)
        panels = [Panel(partial(_with_regions, fit, partial(draw_density, fit, scene)), 4.6)]
        if (narrow := needs_close_up(scene)) is not None:
            panels.append(Panel(partial(draw_close_up, fit, scene, narrow), 2.6))
        return panels
    few = rows and rows.thinned(_MOST_DOTS)
    dots, remark = (
        Scene.of(fit, columns, few),
        f" The dots are an even sample of about {_MOST_DOTS:,} rows." * (few is not rows),
    )
    if n == 2:
        return [Panel(partial(_with_regions, fit, partial(draw_scatter, dots, "The fitted mixture")), 5.4, remark)]
    scene = dots if few is rows else Scene.of(fit, columns, rows)
    panels = [Panel(partial(draw_pairs, fit, columns, scene, dots), 2.0 * len(columns), remark)]
    if fit.n_groups > 1:
        profiled = Scene.of(fit, telling_columns(mixture, _PROFILED_COLUMNS), None)
        panels.append(Panel(partial(draw_profiles, profiled, n), 3.6))
    if fit.n_groups > 1 and n > len(columns):
        projected = Scene.of(fit, telling_columns(mixture, _PROJECTED_COLUMNS), few).projected()
        remark = " The axes are the directions that separate the components best."
        panels.append(Panel(partial(draw_scatter, projected, f"Projected from {n:,} columns"), 4.2, remark))
    return panels


def _with_regions(fit: FitReport, draw: Callable[[Axes], str], axes: Axes) -> str:
    return draw(axes) + draw_regions(fit, range(fit.mixture.n_features), axes)


def quality_panels(fit: FitReport) -> list[Panel]:
    """The small ones."""
    panels = []
    if len(fit.best_by_count()) > 1:
        panels.append(Panel(partial(draw_evidence, fit)))
    if fit.spectrum is not None and len(fit.spectrum) > 1:
        panels.append(Panel(partial(draw_spectrum, fit.spectrum)))
    if (certificate := fit.certificate()) is not None and certificate.order:
        # The picture should show the very figure that the certificate states.
        bounds = dict(sorted({**fit.bounds_by_order(), certificate.order: certificate.lower_bound}.items()))
        lengths = np.maximum([*bounds.values(), certificate.attained or 0], 0) ** (
            0.5 if certificate.distance == "w2" else 1
        )
        if lengths[:-1].max() > _VISIBLE * lengths.max():
            panels.append(Panel(partial(draw_bounds, bounds, certificate)))
    return panels
