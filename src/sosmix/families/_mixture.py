"""The `Mixture` class: weighted members of one family."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sosmix._data.arrays import as_samples, column_names, is_dask, matched_by_name, read_only
from sosmix._data.batch import Batch, Cells
from sosmix._data.categories import coded
from sosmix._data.categories import named as with_names
from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import exponents
from sosmix._data.moments.given import check_size
from sosmix._data.recording import Recording
from sosmix._display import Grid, Part, Sentences, Shown
from sosmix._files import PathLike, load_document, save_document
from sosmix._text import counted
from sosmix._threads import one_blas_thread
from sosmix._types import Array, IntArray
from sosmix.families import _conditioning
from sosmix.families._base import Family
from sosmix.families._emissions.densities import log_shares
from sosmix.families._encoding import Encoder, as_metadata
from sosmix.families._lookup import FamilyLike, as_family, describe_family, restore_family
from sosmix.families._mixed import categories_by_column
from sosmix.families._posterior import posterior_means, posterior_quantiles, smoothed_quantiles
from sosmix.families._smoothed_prior import SmoothedPrior
from sosmix.families.protocols import Elliptical, HasPointMasses, TakesCells, natural_rows, point_masses

_FORMAT = "model", 1
LABELLED_FORMAT = "labelled-model", 1
_RECORDED_FORMAT = "recorded-model", 5
"""Either of those with a recording, a smoothed prior or named classes, without which it would predict wrongly."""
_BLOCK_ROWS, _BLOCK_CELLS = 1 << 14, 1 << 20
_PRIOR_POINTS = 200
_LISTED_PARAMETERS = 60
_EPS = np.finfo(float).eps


class Mixture(Shown):
    """A finite mixture: `weights` (K,) and one row of `parameters` (K, p) for each component, ordered by mean.

    `Mixture("gaussian", [0.4, 0.6], [[0.25, 0.08], [0.7, 0.12]])`. Methods take X of shape (N, n), or (N,) in one
    dimension. For a Dask collection they return lazy Dask arrays. NaN is a missing cell, and `censored=`, `upper=`,
    `truncation=`, `exposure=`, `trials=`, `errors=` and `covariates=` are as in `MomentMixture.fit`. Regressions
    take the responses as X, with `predictors=`.
    """

    _keeps_order = False
    _recorded: Recording | None = None
    _logits: Array | None = None
    """If covariates set the weights: intercepts and slopes (K, 1 + q), the first row 0. `weights` are their average."""
    _reference = 0
    """The component against which odds are reported."""
    _prior: SmoothedPrior | None = None
    """If this is an NPMLE: what takes its place in posterior intervals."""

    def __init__(
        self,
        family: FamilyLike,
        weights: Any,
        parameters: Any,
        *,
        columns: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.family = as_family(family)
        shares, theta = np.array(weights, dtype=float, ndmin=1), np.array(parameters, dtype=float)
        if shares.ndim != 1 or not shares.size or not np.isfinite(shares).all() or shares.min() < 0:
            raise ValueError("The weights must be a list of finite numbers, none negative.")
        if abs(shares.sum() - 1) > 1e-6:
            raise ValueError(f"The weights sum to {shares.sum():g}. Divide them by their sum.")
        if theta.ndim < 2:
            theta = theta.reshape(1, -1) if len(shares) == 1 else theta.reshape(-1, 1)
        if theta.ndim != 2 or len(theta) != len(shares) or not theta.size or not np.isfinite(theta).all():
            raise ValueError(f"The parameters must be {len(shares)} rows of finite numbers, one for each weight.")
        self.n_features = self.family.n_features(theta.shape[1])
        if not all(categories_by_column(self.family, self.n_features).values()):
            raise ValueError("A mixture needs its categories. List them, as in Categorical(['no', 'yes']).")
        domain = self.family.parameter_domain(self.n_features)
        if len(domain) != theta.shape[1] or (theta < domain[:, 0]).any() or (theta > domain[:, 1]).any():
            raise ValueError(f"The parameters are not valid for {self.family!r}. See its parameter_domain(n).")
        if columns is not None and (len(columns) != self.n_features or not all(isinstance(c, str) for c in columns)):
            raise ValueError(f"columns must be {self.n_features} name(s), one for each dimension.")
        order = np.lexsort(np.hstack([self.family.mean(theta), theta[:, -1:]]).T[::-1])
        self._order = order = np.arange(len(theta)) if self._keeps_order else order
        """Where each component stood among those given."""
        self.weights = shares[order] / (shares.sum() if abs(shares.sum() - 1) > 1e-12 else 1.0)
        self.parameters = theta[order]
        self.columns = None if columns is None else tuple(columns)
        if isinstance(notes, str) or not all(isinstance(note, str) for note in notes):
            raise ValueError("notes must be a list of sentences.")
        self.notes = tuple(notes)
        """What a reader should know about how this mixture was found."""

    @property
    def n_components(self) -> int:
        return len(self.weights)

    @property
    def detection_limits(self) -> Array | None:
        """The low and the high limit (2, n) of the fit, at which new rows are censored too."""
        return None if self._recording.detection_limits is None else np.array(self._recording.detection_limits)

    @property
    def truncation(self) -> Array | None:
        """The ends (2, n) within which rows were recorded. Only `score_samples` is scaled up for that."""
        return None if self._recording.truncation is None else np.array(self._recording.truncation)

    @property
    def resolution(self) -> Array:
        """The step (n,) of each column whose values count as rounded, in new rows too; 0 for the others."""
        steps = self._recording.steps or (None,) * self.n_features
        return np.array([step.size if step and step.intervals == "all" else 0.0 for step in steps])

    @property
    def _recording(self) -> Recording:
        return self._recorded or Recording(self.n_features)

    def _with_recording(self, recording: Recording | None) -> Self:
        same = copy(self)
        same._recorded = None if recording is None or recording.is_plain else recording
        return same

    def _with_logits(self, logits: Array | None) -> Self:
        """In the order in which the components were given."""
        same = copy(self)
        same._logits = None if logits is None else logits[self._order] - logits[self._order[0]]
        return same

    def _with_reference(self, component: int) -> Self:
        if component >= self.n_components:
            raise ValueError(f"The reference is component {component}, but they run from 0 to {self.n_components - 1}.")
        same = copy(self)
        same._reference = component
        return same

    def _with_prior(self, prior: SmoothedPrior | None) -> Mixture:
        same = copy(self)
        same._prior = prior
        return same

    def _log_weights(self, covariates: Array | None) -> Array:
        """Shape (K, N), or (K, 1) for all rows. One that lacks a covariate has the average weights."""
        average = np.log(self.weights)[:, None]
        if self._logits is None or covariates is None:
            return average
        logits = self._logits[:, :1] + self._logits[:, 1:] @ np.nan_to_num(covariates).T
        return np.where(np.isnan(covariates).any(axis=1), average, log_shares(logits))

    def _log_chances_of_recording(self, batch: Batch) -> Array:
        """That a row from each component would have lain within each row's window, shape (K, N)."""
        windows, which = batch.windows()
        return self._log_probabilities(windows)[:, which]

    @property
    def classes(self) -> Array:
        """What `predict` can give, in the order of the columns of `predict_proba`."""
        return np.arange(self.n_components)

    @property
    def parameter_names(self) -> list[str]:
        return self.family.parameter_names(self.n_features)

    @property
    def means(self) -> Array:
        """Shape (K, n), read-only."""
        return read_only(self._means)

    @property
    def covariances(self) -> Array:
        """Shape (K, n, n), read-only."""
        return read_only(self._covariances)

    @cached_property
    def _means(self) -> Array:
        return np.array(self.family.mean(self.parameters))

    @cached_property
    def _covariances(self) -> Array:
        return self.family.covariance(self.parameters)

    @property
    def _variances(self) -> Array:
        """Shape (K, n)."""
        return self.family.variances(self.parameters)

    def _point_mass_entries(self, column: int) -> list[int] | None:
        """In θ: the column's mean, then those that are 0 when it is a point mass. None if it cannot be one."""
        family = self.family
        return family.point_mass_positions(self.n_features, column) if isinstance(family, HasPointMasses) else None

    def _log_density_across(self, X: Array) -> Array:
        """The part (N,) of the log-density that is the same in every component."""
        return self.family.shared_log_density(X)

    def _alike(self, family: FamilyLike, weights: Array, parameters: Array, **named: Any) -> Mixture:
        """One of the same class, whose components stand for these."""
        return Mixture(family, weights, parameters, **named)._with_logits(self._logits_for(weights))

    def _logits_for(self, weights: Array) -> Array | None:
        """Those that shift every row's weights as these shift the average."""
        shifts = np.log((weights + 1e-300) / (self.weights + 1e-300))[:, None]
        return None if self._logits is None else self._logits + shifts * np.eye(1, self._logits.shape[1])

    def _keeping_covariates(self, other: Mixture) -> Mixture:
        design, n = self._recording.design("covariates"), other.n_features
        return other if design is None else other._with_recording(Recording(n, designs=(design,)))

    def _annotated(self, notes: Sequence[str], columns: Sequence[str] | None = None) -> Self:
        """The same mixture with more notes and, if given, column names."""
        same = copy(self)
        same.notes, same.columns = (
            tuple(dict.fromkeys((*self.notes, *notes))),
            tuple(columns) if columns else self.columns,
        )
        return same

    def _posterior(self, batch: Batch) -> tuple[Array, Array]:
        """Each row's log-probability (N,), and each component's probability given the row (K, N)."""
        with np.errstate(divide="ignore", over="ignore"):
            log_weights = self._log_weights(batch.covariates)
            joint = self._log_probabilities(batch) + log_weights
        if batch.errors is None and (ranks := point_masses(self.family, self.parameters)[:, None]).any():
            if batch.lower is not None:
                ranks = (self._variances == 0).astype(int) @ batch.is_exact.T
            # A probability outweighs any density.
            joint[ranks < np.where(joint > -np.inf, ranks, 0).max(axis=0)] = -np.inf
        peak = joint.max(axis=0)
        if (impossible := np.isneginf(peak)).any():
            joint = np.where(impossible, log_weights, joint)  # Such a row tells nothing about its component.
        joint -= np.where(impossible, 0.0, peak)
        np.exp(joint, out=joint)
        total = joint.sum(axis=0)
        joint /= total
        if batch.window_low is not None:
            peak -= np.logaddexp.reduce(log_weights + self._log_chances_of_recording(batch))
        return peak + np.log(total) + (0.0 if batch.offsets is None else batch.offsets), joint

    @property
    def _for_cells(self) -> TakesCells:
        if not isinstance(self.family, TakesCells):
            raise ValueError(f"Missing and censored cells are not supported for the {self.family.display_name} family.")
        return self.family

    def _log_probabilities(self, batch: Batch) -> Array:
        """Under each component, shape (K, N), without the offsets and not scaled up for truncation."""
        if batch.lower is None and batch.has_common_laws:
            return self.family.log_density(batch.values, self.parameters)
        result, is_plain = (
            np.empty((self.n_components, len(batch))),
            batch.is_exact.all(axis=1) & batch.has_common_laws,
        )
        if is_plain.any():
            result[:, is_plain] = self.family.log_density(batch.values[is_plain], self.parameters)
        if not is_plain.all():
            result[:, ~is_plain] = self._for_cells.cell_log_density(Cells.of(batch[~is_plain]), self.parameters)
        return result

    def _chances(self, batch: Batch) -> Array:
        """Of each of the `classes`, shape (N, C)."""
        return self._posterior(batch)[1].T

    def _likeliest(self, batch: Batch) -> Array:
        return self._posterior(batch)[1].argmax(axis=0)

    def _completed(self, batch: Batch) -> Array:
        """The values (N, n), with a best guess for each missing one. Categories are codes."""
        values = np.array(batch.values)
        if len(lacking := np.flatnonzero(np.isnan(values).any(axis=1))):
            cells = Cells.of(batch[lacking])
            guesses = self._for_cells.imputed(cells, self.parameters, self._posterior(batch[lacking])[1])
            guesses = np.clip(guesses * (1.0 if cells.amounts is None else cells.amounts), cells.low, cells.high)
            values[lacking] = np.where(cells.has_value, cells.values, guesses).T
        return values

    def _rowwise(self, X: Any, pick: Any, dtype: type, width: int | None, metadata: Mapping[str, Any]) -> Any:
        """`pick(batch)` for all rows, block by block."""
        names = column_names(X)
        if names and self.columns and names != self.columns:
            if not set(self.columns) <= set(names):
                raise ValueError(f"The mixture is for the columns {list(self.columns)}, not {list(names)}.")
            X = X[list(self.columns)]
        self._recording.warn_of_lacking(metadata)
        metadata = matched_by_name(metadata, self.columns or names)
        if is_dask(X):
            from sosmix._data.distributed import DaskRows

            blocks = DaskRows(X, metadata=metadata)
            return blocks.map_rows(partial(self._of_block, pick, dtype, width), dtype, width)
        return self._in_blocks(Encoder(self.family, self._recording)(X, **metadata), pick, dtype, width)

    def _of_block(self, pick: Any, dtype: type, width: int | None, rows: Array, **metadata: Any) -> Array:
        return self._rowwise(rows, pick, dtype, width, metadata)

    def _in_blocks(self, rows: Batch, pick: Any, dtype: type = np.float64, width: int | None = None) -> Array:
        result: Array = np.empty(len(rows) if width is None else (len(rows), width), dtype=dtype)
        step = min(_BLOCK_ROWS, 1 + _BLOCK_CELLS // self.n_components)
        for start in range(0, len(rows), step):
            result[start : start + step] = pick(rows[start : start + step])
        return result

    def score_samples(self, X: Any, **metadata: Any) -> Array:
        """The log-density of each row, shape (N,)."""
        return self._rowwise(X, self._log_density, np.float64, None, as_metadata(**metadata))

    def _log_density(self, batch: Batch) -> Array:
        return self._posterior(batch)[0]

    def _own_log_density(self, batch: Batch) -> Array:
        """Without what all components share, and so free of units. Missing cells count by their best guess."""
        rows = self._completed(batch)
        return self._posterior(Batch(rows))[0] - self._log_density_across(rows)

    def _are_below(self, level: float, X: Any, **metadata: Any) -> Array:
        return self._rowwise(X, partial(self._lie_below, level), bool, None, as_metadata(**metadata))

    def _lie_below(self, level: float, rows: Batch) -> Array:
        return self._own_log_density(rows) < level

    def predict_proba(self, X: Any, **metadata: Any) -> Array:
        """The probability of each component for each row, shape (N, K)."""
        return self._rowwise(X, self._chances, np.float64, len(self.classes), as_metadata(**metadata))

    def predict(self, X: Any, **metadata: Any) -> Array:
        """The most probable component of each row, shape (N,)."""
        return self._rowwise(X, self._likeliest, np.intp, None, as_metadata(**metadata))

    def impute(self, X: Any, **metadata: Any) -> Array:
        """The rows (N, n), with each missing cell's expectation given the rest, or its likeliest category."""
        categories = categories_by_column(self.family, self.n_features)
        kind = with_names(np.zeros((0, self.n_features)), categories).dtype.type
        return self._rowwise(
            X,
            lambda rows: with_names(self._completed(rows), categories),
            kind,
            self.n_features,
            as_metadata(**metadata),
        )

    def posterior_mean(self, X: Any, **metadata: Any) -> Array:
        """The mean of each row's component, expected given the row: a rate or a probability for one unit of exposure or
        one trial. With `errors=`, it is the row's true value. Shape (N, n), or (N,) in one column."""
        found = self._rowwise(X, self._posterior_means, np.float64, self.n_features, as_metadata(**metadata))
        return found[:, 0] if self.n_features == 1 else found

    def _posterior_means(self, batch: Batch) -> Array:
        found = posterior_means(self.family, self.parameters, batch, self._posterior(batch)[1])
        if self._prior is not None and (rows := natural_rows(self.family, batch)) is not None:
            # No fitted row lies this far from every atom. The nearest would be a poor guess for a new one that does.
            with np.errstate(all="ignore"):
                losses = rows.law.divergence(rows.values, self.parameters[:, :1] / rows.unit).min(axis=0) * rows.amounts
            if (
                is_far := rows.is_bounded & batch.is_exact[:, 0] & (losses > np.log1p(self._prior.below[-1]) + 5)
            ).any():
                found[is_far] = self._posterior_interval(batch[is_far], 0.0)[:, :1]
        return found

    def posterior_interval(self, X: Any, confidence: float = 0.95, **metadata: Any) -> Array:
        """In one column: the ends (N, 2) that leave out equal tails of that quantity.

        The mixture counts as known, but an NPMLE has a smoothed prior for this, which allows for its own error.
        """
        if self.n_features > 1 or not 0 < confidence < 1:
            raise ValueError("posterior_interval needs one column, and a confidence between 0 and 1, such as 0.95.")
        pick = partial(self._posterior_interval, confidence=confidence)
        return self._rowwise(X, pick, np.float64, 2, as_metadata(**metadata))

    def _posterior_interval(self, batch: Batch, confidence: float = 0.95) -> Array:
        levels = np.array([1 - confidence, 1 + confidence]) / 2
        if self._prior is None or (rows := natural_rows(self.family, batch)) is None:
            return posterior_quantiles(self.family, self.parameters, batch, self._posterior(batch)[1], levels)
        found, is_measured = np.empty((len(batch), 2)), rows.is_bounded & batch.is_exact[:, 0]
        found[is_measured] = smoothed_quantiles(
            self.family, self.parameters, batch[is_measured], self._prior, rows.take(is_measured), levels
        )
        if not is_measured.all():
            theta = np.tile(self.parameters[0], (_PRIOR_POINTS, 1))
            theta[:, 0] = self._prior.quantiles(_PRIOR_POINTS) * rows.unit
            points = Mixture(self.family, np.full(_PRIOR_POINTS, 1 / _PRIOR_POINTS), theta)
            found[~is_measured] = points._posterior_interval(batch[~is_measured], confidence)
        return found

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their components (N,)."""
        if not isinstance(n_samples, int | np.integer) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number from 1, not {n_samples!r}.")
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31)
        rng = np.random.default_rng(random_state)
        labels = rng.choice(self.n_components, size=n_samples, p=self.weights)
        rows, categories = (
            self.family.sample(self.parameters, labels, rng),
            categories_by_column(self.family, self.n_features),
        )
        return with_names(rows, categories) if categories else rows, labels

    def moments(self, degree: int = 8) -> Moments:
        """The exact moments (of the logarithm, for a log-normal column)."""
        check_size(self.n_features, degree)
        return replace(mixture_moments(self.family, self.weights, self.parameters, degree), columns=self.columns)

    def marginal(self, columns: Any) -> Mixture:
        """The mixture of one or several columns, given by name or position."""
        kept = _conditioning.column_positions(columns, self.columns, self.n_features)
        family, theta = self.family.restricted(self.parameters, kept)
        return self._keeping_covariates(self._alike(family, self.weights, theta, columns=self._names(kept)))

    def condition(self, values: Mapping[Any, float]) -> Mixture:
        """The mixture of the other columns, given these: {name or position: value}."""
        if not isinstance(values, Mapping):
            raise ValueError("Give the known columns as a dictionary, such as {0: 1.5} or {'length': 1.5}.")
        given = _conditioning.column_positions(list(values), self.columns, self.n_features)
        kept, row = np.setdiff1d(np.arange(self.n_features), given), [list(values.values())]
        if not len(kept):
            raise ValueError("Every column is given, so none is left. Use predict_proba or score_samples.")
        family, theta = self.family.restricted(self.parameters, given)
        known = Mixture(family, self.weights, theta)
        categories = categories_by_column(family, len(given))
        numbers = as_samples(coded(row, categories) if categories else row)
        if np.isneginf(known.score_samples(row)[0]):
            raise ValueError("No component can produce these values. Check them.")
        weights = known.predict_proba(row)[0, np.argsort(known._order)]
        family, theta = self.family.conditioned(self.parameters, kept, given, numbers[0])
        return self._keeping_covariates(self._alike(family, weights, theta, columns=self._names(kept)))

    def reduce(self, n_components: int | None = None, *, tolerance: float | None = None) -> Mixture:
        """For Gaussians: the closest mixture found with so many components, or with the fewest within `tolerance`.

        The distance is KL(this ‖ result), and a note has its estimate. The mean and the covariance stay the same.
        """
        return self._reduced(n_components, tolerance)[0]

    def _reduced(self, count: int | None, tolerance: float | None) -> tuple[Mixture, float]:
        from sosmix.families import FullGaussian, Gaussian
        from sosmix.families._reduction import Gaussians, check_goal, reduce_gaussians

        check_goal(count, tolerance)
        if not isinstance(self.family, Elliptical) or not self.family.has_polynomial_moments:
            raise ValueError(
                f"reduce is for Gaussian components, not {self.family.display_name} ones. Use closest_mixture."
            )
        with one_blas_thread():
            found, distance = reduce_gaussians(Gaussians(self.weights, self.means, self.covariances), count, tolerance)
        family = Gaussian() if self.n_features == 1 else FullGaussian()
        note = f"Reduced from {self.n_components:,} components, at a KL divergence of about {distance:.2g}."
        theta = family.estimate(found.means, found.covariances)
        return Mixture(family, found.weights, theta, columns=self.columns, notes=[note]), distance

    def _names(self, positions: IntArray) -> list[str] | None:
        return [self.columns[j] for j in positions] if self.columns else None

    def cdf(self, x: Any) -> Array:
        """In one column: the probability of a value of at most x, shaped like x."""
        return _conditioning.cdf(self._one_column(), self.weights, self.parameters, np.asarray(x, dtype=float))[()]

    def quantile(self, q: Any) -> Array:
        """In one column: the least value whose `cdf` reaches q, shaped like q."""
        levels = np.asarray(q, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise ValueError("q must lie between 0 and 1, such as 0.95 for the 95th percentile.")
        return _conditioning.quantile(self._one_column(), self.weights, self.parameters, levels)[()]

    def _one_column(self) -> Family:
        if self.n_features > 1:
            raise ValueError(f"cdf and quantile need one column, not {self.n_features}. Take marginal(column) first.")
        return self.family

    def _content(self) -> dict[str, Any]:
        return {
            "family": describe_family(self.family),
            "columns": self.columns,
            "weights": self.weights.tolist(),
            "parameters": self.parameters.tolist(),
            "notes": self.notes,
        }

    def _write(self, path: PathLike, kind: tuple[str, int], content: dict[str, Any]) -> None:
        least = 5 if "classes" in content else 4 if self._prior is not None else 1
        if self._recorded is not None or least > 1:
            version, recording = self._recording.content(least)
            kind, content = (_RECORDED_FORMAT[0], version), {"labels": None, **content, "recording": recording}
            content |= {} if self._logits is None else {"logits": self._logits.tolist()}
            content |= {"prior": self._prior and self._prior.content()} if version > 3 else {}
        save_document(path, *kind, content)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically."""
        self._write(path, _FORMAT, self._content())

    @classmethod
    def load(cls, path: PathLike) -> Mixture:
        """Read a file written by `save`, `sosmix fit --save` or `sosmix cluster --save`."""
        from sosmix.families._labelled import LabelledMixture

        def build(saved: dict[str, Any]) -> Mixture:
            core = restore_family(saved["family"]), saved["weights"], saved["parameters"]
            named = {"columns": saved["columns"], "notes": saved["notes"]}
            is_recorded = saved["format"].endswith(_RECORDED_FORMAT[0])
            if saved["format"].endswith(LABELLED_FORMAT[0]) or (is_recorded and saved["labels"] is not None):
                names = list(saved["classes"]) if is_recorded and saved["version"] > 4 else None
                found: Mixture = LabelledMixture(*core, saved["labels"], saved["noise_level"], **named)._with_names(
                    names
                )
            else:
                found = cls(*core, **named)
            recording = (
                Recording.restored(found.n_features, saved["version"], saved["recording"]) if is_recorded else None
            )
            if recording is not None and (design := recording.design("covariates")) is not None:
                logits = np.asarray_chkfinite(saved["logits"], dtype=float)
                found = found._with_logits(logits.reshape(found.n_components, 1 + len(design.terms)))
            has_prior = is_recorded and saved["version"] > 3 and saved["prior"] is not None
            prior = SmoothedPrior.restored(saved["prior"]) if has_prior else None
            return found._with_recording(recording)._with_prior(prior)

        return load_document(path, *_FORMAT, build, others=[LABELLED_FORMAT, _RECORDED_FORMAT])

    def _table(self, digits: int) -> Grid:
        names = self.parameter_names[:_LISTED_PARAMETERS]
        numbers = np.column_stack([self.weights, self.parameters[:, : len(names)]])
        rest = self.parameters.shape[1] - len(names)
        rows = [["weight", *names], *([f"{value:.{digits}g}" for value in row] for row in numbers)]
        return Grid(rows, f"Each component has {rest:,} more parameters." * bool(rest), text_columns=())

    def _shown(self) -> list[Part]:
        return [
            Sentences([("", f"A mixture of {counted(self.n_components, f'{self.family.display_name} component')}.")]),
            self._table(5),
        ]

    def __repr__(self) -> str:
        weights = np.array2string(self.weights, precision=4, separator=", ")
        return f"{type(self).__name__}({self.family!r}, n_features={self.n_features}, weights={weights})"


def mixture_moments(family: Family, weights: Array, theta: Array, degree: int) -> Moments:
    """The exact moments of the mixture with `weights` (K,) and parameters `theta` (K, p)."""
    n = family.n_features(theta.shape[1])
    center = weights @ family.moments(theta, 1, np.zeros(n), np.ones(n))[:, 1:]
    second = weights @ family.moments(theta, 2, center, np.ones(n))
    variances = second[exponents(n, 2).max(axis=1) == 2] - second[1 : n + 1] ** 2
    scale = np.sqrt(np.where(variances > (4 * _EPS * center) ** 2, variances, 0))
    terms = family.moments(theta, degree, center, np.where(scale > 0, scale, 1.0))
    return Moments(
        degree=degree,
        n_samples=None,
        columns=None,
        log=family.log_columns(n),
        _values=weights @ terms,
        _noise=4 * degree * _EPS * (weights @ np.abs(terms)),
        _center=center,
        _scale=scale,
        _range=None,
    )
