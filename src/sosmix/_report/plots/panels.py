"""Which pictures a fit gets. One that would show nothing is left out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._report.ladder import ladder_table
from sosmix._report.plots.checks import draw_quantiles, draw_survival, draw_uncertainty, has_survival_curve
from sosmix._report.plots.density import draw_close_up, draw_density, needs_close_up
from sosmix._report.plots.diagnostics import draw_bounds, draw_evidence, draw_ladder, draw_spectrum
from sosmix._report.plots.lines import draw_lines, drawn_terms
from sosmix._report.plots.pairs import draw_pairs
from sosmix._report.plots.profiles import category_lines, draw_categories, draw_profiles
from sosmix._report.plots.scatter import draw_regions, draw_scatter
from sosmix._report.plots.scene import Scene
from sosmix._report.result import FitReport, membership
from sosmix._report.spreads import separating_columns
from sosmix._text import names_or_positions
from sosmix._types import IntArray
from sosmix.families._clusters import on_fitted_scale
from sosmix.families._mixed import categories_by_column
from sosmix.families._von_mises import periods_of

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
    mixture, rows = fit.mixture, fit.rows
    if fit.predictors is not None:
        if rows is None:
            raise ValueError("The picture of a regression needs its rows, which this model no longer has. Fit anew.")
        few = rows.thinned(max(_MOST_DOTS // rows.batch.n, 20))
        terms = drawn_terms(fit, few)
        return [Panel(partial(draw_lines, fit, few, term), 5.0 if len(terms) == 1 else 3.4) for term in terms]
    categories = categories_by_column(mixture.family, mixture.n_features)
    numeric = np.array([j for j in range(mixture.n_features) if j not in categories], dtype=np.intp)
    panels = _numeric_panels(_straightened(fit), numeric) if len(numeric) else []
    if categories:
        panels.append(Panel(partial(draw_categories, fit), 1.3 + 0.26 * len(category_lines(fit)[0])))
    elif rows is not None and has_survival_curve(rows.batch) and _has_quantiles(fit, 0):
        panels.append(Panel(partial(draw_survival, fit), 3.6))
    return panels + [Panel(partial(draw_ladder, fit), 3.0)] * (fit.kind == "clusters" and bool(ladder_table(fit)))


def _straightened(fit: FitReport) -> FitReport:
    """With skewed columns on the scale on which they were fitted, where the components are ellipses."""
    mixture = fit.mixture
    family, theta, warp = on_fitted_scale(mixture.family, mixture.parameters)
    if not warp:
        return fit
    inner = mixture._alike(family, mixture.weights, theta, columns=mixture.columns)
    rows, noise = (own and own.holding(warp.of_batch(own.batch)) for own in (fit.rows, fit.noise))
    return replace(fit, mixture=inner, rows=rows, noise=noise, warp=warp)


def _numeric_panels(fit: FitReport, numeric: IntArray) -> list[Panel]:
    mixture, rows, n = fit.mixture, fit.rows, len(numeric)
    columns = separating_columns(mixture, _PAIRED_COLUMNS, numeric)
    if n == 1:
        scene = Scene.of(fit, columns, rows)
        panels = [Panel(partial(_with_regions, fit, columns, partial(draw_density, fit, columns[0], scene)), 4.6)]
        if (narrow := needs_close_up(scene)) is not None:
            panels.append(Panel(partial(draw_close_up, fit, columns[0], scene, narrow), 2.6))
        return panels
    few = rows and rows.thinned(_MOST_DOTS)
    dots, remark = (
        Scene.of(fit, columns, few),
        f" The dots are an even sample of about {_MOST_DOTS:,} rows." * (few is not rows),
    )
    if n == 2:
        return [
            Panel(partial(_with_regions, fit, columns, partial(draw_scatter, dots, "The fitted mixture")), 5.4, remark)
        ]
    scene = dots if few is rows else Scene.of(fit, columns, rows)
    panels = [Panel(partial(draw_pairs, fit, columns, scene, dots), 2.0 * len(columns), remark)]
    if fit.n_groups > 1:
        profiled = Scene.of(fit, separating_columns(mixture, _PROFILED_COLUMNS, numeric), None)
        panels.append(Panel(partial(draw_profiles, profiled, n), 3.6))
    if fit.n_groups > 1 and n > len(columns):
        projected = Scene.of(fit, separating_columns(mixture, _PROJECTED_COLUMNS, numeric), few).projected()
        remark = " The axes are the directions that separate the components best."
        panels.append(Panel(partial(draw_scatter, projected, f"Projected from {n:,} columns"), 4.2, remark))
    return panels


def _with_regions(fit: FitReport, columns: IntArray, draw: Callable[[Axes], str], axes: Axes) -> str:
    return draw(axes) + draw_regions(fit, columns.tolist(), axes)


def _has_quantiles(fit: FitReport, column: int) -> bool:
    try:
        fit.mixture.marginal([column]).quantile([0.5])
    except (NotImplementedError, ValueError):
        return False
    return column not in periods_of(fit.mixture.family, fit.mixture.n_features)


def _check_panels(fit: FitReport, rows: Sketch) -> list[Panel]:
    mixture, batch, panels = fit.mixture, rows.batch, []
    if fit.n_groups > 1 and (found := membership(mixture, fit.groups, rows)) is not None:
        panels.append(Panel(partial(draw_uncertainty, found, rows)))
    for j in separating_columns(mixture, 1).tolist() if batch.window_low is None and batch.has_common_laws else ():
        is_known = ~np.isnan(batch.values[:, j])
        if (batch.is_exact[:, j] | batch.is_rounded)[is_known].all() and _has_quantiles(fit, j):
            own = Sketch(Batch(batch.values[is_known, j, None]), rows.weights[is_known], rows.is_exact)
            name = names_or_positions(mixture.columns, mixture.n_features)[j]
            warp = on_fitted_scale(mixture.family, mixture.parameters)[2].among(np.array([j]))
            panels.append(Panel(partial(draw_quantiles, mixture.marginal([j]), name, own, warp)))
    return panels


def quality_panels(fit: FitReport) -> list[Panel]:
    """The small ones."""
    panels = []
    if len(fit.best_by_count()) > 1:
        panels.append(Panel(partial(draw_evidence, fit)))
    if (spectrum := fit.spectrum()) is not None and len(spectrum) > 1:
        panels.append(Panel(partial(draw_spectrum, spectrum)))
    if (certificate := fit.certificate()) is not None and certificate.order:
        # The picture should show the very figure that the certificate states.
        bounds = dict(sorted({**fit.bounds_by_order(), certificate.order: certificate.lower_bound}.items()))
        lengths = np.maximum([*bounds.values(), certificate.attained or 0], 0) ** (
            0.5 if certificate.distance == "w2" else 1
        )
        if lengths[:-1].max() > _VISIBLE * lengths.max():
            panels.append(Panel(partial(draw_bounds, bounds, certificate)))
    return panels if fit.rows is None else panels + _check_panels(fit, fit.rows)
