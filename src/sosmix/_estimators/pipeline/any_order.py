"""The estimate behind `MomentMixture("npmle")`."""

from __future__ import annotations

import numpy as np

from sosmix._data.rows import Rows, all_rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.by_likelihood import log_likelihood_of
from sosmix._estimators.pipeline.fitted import Estimate
from sosmix._estimators.pipeline.options import Options
from sosmix._naming import argument
from sosmix._proofs.ceiling import OPTIMAL, likeliest_mixture, smoothed_prior
from sosmix._proofs.kinds import bounded_rows


def estimate_of_any_order(sketch: Sketch, rows: Rows | None, options: Options) -> Estimate:
    """The ceiling is on all rows, so they are held in memory."""
    batch, weights, family = sketch.batch, sketch.weights, options.family
    unsupported = {
        "several columns": batch.n > 1,
        "censored or binned values": batch.lower is not None,
        "truncation": batch.window_low is not None,
        "labels, covariates or a start": batch.labels is not None or batch.covariates is not None or options.start,
        "bounds on the parameters": options.has_region,
    }
    for what in (what for what, is_asked in unsupported.items() if is_asked):
        raise ValueError(
            f"'npmle' does not take {what}. Use {argument('n_components', 'auto')}, or give one column of exact values."
        )
    if batch.errors is not None and not batch.errors.all() and bounded_rows(family, batch) is None:
        raise ValueError(
            f"'npmle' needs positive {argument('errors')}, since an exact value has an unbounded likelihood. Fit "
            "without the rows whose error is 0; posterior_mean and posterior_interval take them."
        )
    if bounded_rows(family, batch) is None:
        raise ValueError(
            f"'npmle' needs a likelihood of one parameter with a bound, which {family.display_name} lacks on these "
            "rows. Use poisson, binomial, exponential or 'gamma:2' without zeros, 'negative-binomial:2' without "
            f"exposure, 'gaussian-known:1', or gaussian with positive {argument('errors')}."
        )
    if rows is not None and not sketch.is_exact:
        batch, weights = all_rows(rows)
    if (natural := bounded_rows(family, batch)) is None:
        raise ValueError("Some values have an unbounded likelihood, such as a lifetime or an error of 0. Correct them.")
    mixture, gap, steps = likeliest_mixture(family, natural, weights)
    total, is_whole = log_likelihood_of(mixture, sketch, rows), rows is not None or sketch.is_exact
    prior = smoothed_prior(natural, weights)
    notes = {
        f"Not proven: that no mixture gains {OPTIMAL} in log-likelihood. The search ran out of budget or digits.": (
            not gap < OPTIMAL
        ),
        f"The values are rounded to steps of {prior.step:g}. The intervals allow for that, and the atoms do not.": (
            prior.step > 0
        ),
    }
    return Estimate(
        mixture._with_prior(prior)._annotated([note for note, applies in notes.items() if applies]),
        2 * mixture.n_components - 1,
        log_likelihood=total,
        n_iter=steps,
        ceiling=total + gap if is_whole and np.isfinite(total + gap) else None,
    )
