"""A few EM passes over all rows, after a search on a sample of them."""

from dataclasses import replace
from functools import partial

import numpy as np

from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._em.e_steps import Passes, over_blocks
from sosmix._em.loop import ONE_STEP, Fit, Stopping, run_em
from sosmix._selection.result import Selection
from sosmix._types import Array
from sosmix.families._components.component import Parameters
from sosmix.families._components.observations import Observations

_NOTICEABLE = 1e-3
"""A gain in the mean log-likelihood after which another pass is due. What is left is about a hundredth of it."""
_ANCHOR_ROWS = 16_000
_BETWEEN_PASSES = Stopping(0.0, 24, accelerate=False)


def finish(found: Selection, rows: Rows, sketch: Sketch, max_passes: int = 6) -> Selection:
    """The search's mixture refined on all `rows`, with its exact log-likelihood. `sketch` is what it was found on."""
    fit, model = found.fit, found.fit.model
    passes, anchor = Passes(model, rows, found.least_log_density), sketch.part(found.inliers).thinned(_ANCHOR_ROWS)
    data, start, before = model.observe(anchor.batch, anchor.weights), fit, -np.inf
    for number in range(1, max_passes + 1):
        (fit,) = run_em(model, passes, start.statistics, ONE_STEP, parameters=start.parameters)
        gain, before = fit.log_likelihood - before, fit.log_likelihood
        converged = abs(gain) < _NOTICEABLE * sketch.total
        if converged or number == max_passes:
            break
        start = _ahead(fit, data) if gain > 0 else fit
    fit = replace(fit, n_iter=found.fit.n_iter + number, converged=converged)
    return replace(found, fit=fit, log_likelihood=passes.last.log_likelihood, outlying=passes.last.outlying)


def _ahead(fit: Fit, data: Observations) -> Fit:
    """Many steps for the price of none: EM on a few rows, whose statistics are corrected by what they missed in the
    last pass. This is the variance reduction of Chen, Zhu, Teh and Zhang (2018)."""
    model, on_few = fit.model, partial(over_blocks, fit.model, [data])
    missed = fit.statistics - on_few(fit.parameters, fit.log_weights)[1]
    # A component that the few rows hardly show keeps to the pass alone.
    is_seen = (np.abs(missed) < np.abs(fit.statistics) / 4)[:, :, model.positive].all(axis=2, keepdims=True)

    def corrected(parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
        total, statistics = on_few(parameters, log_weights)
        statistics += missed
        is_possible = (statistics[:, :, model.positive] > 0).all(axis=2, keepdims=True)
        return total, np.where(is_seen & is_possible, statistics, fit.statistics)

    return run_em(model, corrected, fit.statistics, _BETWEEN_PASSES, parameters=fit.parameters)[0]
