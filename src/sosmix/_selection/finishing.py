"""A few EM passes over all rows, after a search on a sample of them."""

from dataclasses import replace

from sosmix._data.rows import Rows
from sosmix._em.e_steps import Passes
from sosmix._em.loop import Stopping, run_em
from sosmix._selection.result import Selection

_NOTICEABLE = 1e-4
"""A gain in the mean log-likelihood that is worth another pass."""


def finish(found: Selection, rows: Rows, total: float, max_passes: int = 6) -> Selection:
    """The search's mixture refined on all `rows`, of weight `total`, with its exact log-likelihood."""
    start, passes = found.fit, Passes(found.fit.model, rows, found.least_log_density)
    stopping = Stopping(_NOTICEABLE * total, max_passes - 1, accelerate=False)
    (fit,) = run_em(start.model, passes, start.statistics, stopping, parameters=start.parameters)
    fit = replace(fit, n_iter=start.n_iter + fit.n_iter)
    return replace(found, fit=fit, log_likelihood=passes.last.log_likelihood, outlying=passes.last.outlying)
