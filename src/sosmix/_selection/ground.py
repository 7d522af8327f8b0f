"""The rows that a search works on, and the steps that every search takes on them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from sosmix._data.cells import RecordedSketch
from sosmix._data.sketch import Sketch
from sosmix._em.loop import ONE_STEP, Stopping
from sosmix._em.model import ComponentModel, Repertoire, Request
from sosmix._em.standardization import Standardization
from sosmix._selection import conclusion
from sosmix._selection.exploration import Exploration
from sosmix._selection.fit_table import FitTable, best_of
from sosmix._selection.objective import Candidate, Criterion
from sosmix._selection.outliers import wild_rows
from sosmix._selection.result import Selection, mixture_of
from sosmix._selection.sample import NO_LIMITS, Limits, Sample
from sosmix._selection.sample_size import typical_copies
from sosmix._selection.seeding import Seeder, Seeds
from sosmix._selection.starts import Starts
from sosmix._selection.tier import Tier, subsamples
from sosmix.families import Family
from sosmix.families._mixture import Mixture

MAX_COMPONENTS = 100
"""The default for `max_components`."""
_ROWS_PER_PARAMETER = 2
_POLISH_CELLS = 30_000_000
"""Rows × parameters × cycles that the last digits of the chosen fit may cost."""
_FAR_BEHIND = 0.1
"""In score per row."""
_FILLED_ROWS = 32_000
"""Among more rows, the flaws of their rough fill make every split look promising, and each is dear to refute."""
_WILD_MARGIN = 50.0
"""A row whose log-density lies this far below that of every inlier in the sketch is wild too."""


class Ground:
    """The rows that a search works on: without the wild ones, counted once if copied, in tiers of growing size."""

    def __init__(
        self,
        sketch: Sketch,
        family: Family,
        seeder: Seeder,
        start: Mixture | None,
        count: int | None,
        criterion: Criterion,
        limits: Limits = NO_LIMITS,
        *,
        counts_copies_once: bool = False,
        sets_aside: bool = False,
    ) -> None:
        n_rows = max(sketch.total, len(sketch.rows))
        if count is not None and count > n_rows + 1e-9:
            raise ValueError(f"{count} groups are more than the n_samples={n_rows:g} rows. Ask for fewer.")
        self._sketch, self._is_count_given = sketch, count is not None
        self._sets_aside = sets_aside and family._sets_wild_rows_aside
        plain = sketch.filled() if isinstance(sketch, RecordedSketch) else sketch
        self._inliers = ~wild_rows(plain, family) if self._sets_aside else np.ones(len(sketch.rows), dtype=bool)
        kept = sketch.part(self._inliers)
        self._copies = typical_copies(kept, family) if counts_copies_once and plain is sketch else 1.0
        self._kept = kept = replace(kept, weights=kept.weights / self._copies)
        self.samples = [Sample(part, criterion, limits) for part in subsamples(kept, count)]
        logs, weights = np.array(family.log_columns(plain.rows.shape[1])), self.samples[-1].weights
        if isinstance(kept, RecordedSketch):
            kept.check_columns()
            rows = plain.part(self._inliers).rows
            units = Standardization.of(rows, weights, logs, kept.exact_cells)
            self.request = Request(rows, weights, units, recorded=kept)
        else:
            units = Standardization.of(kept.rows, weights, logs)
            self.request = Request(kept.rows, weights, units)
        self._seeds = Seeds(units, seeder, start)
        self._repertoire: Repertoire | None = None

    def counts(self, count: int | None, most: int | None) -> range:
        """The K to consider."""
        if count is not None:
            return range(count, count + 1)
        distinct, total = len(self._kept.rows), self._kept.total
        affordable = distinct if total >= 2 * distinct else int(max(total, distinct) / 3)
        return range(1, max(1, min(affordable, most or MAX_COMPONENTS)) + 1)

    def tiers(self, *, is_thorough: bool = True) -> list[Tier]:
        """Empty ones, which share the ladders of the last exploration."""
        tiers = [Tier(self.samples[0], self._starts, tries_moves=is_thorough)]
        is_filled = self.request.recorded is not None and self.request.recorded.census.missing.any()
        for sample in self.samples[1:]:
            tiers.append(Tier(sample, tiers[-1]))
            if is_filled and len(sample.rows) > _FILLED_ROWS:
                tiers[-1].splits = cache(lambda _: [])
        return tiers

    def explored(self, repertoire: Repertoire, counts: range, *, is_thorough: bool = True) -> tuple[Tier, Exploration]:
        """The last tier, with its table filled and settled. Without `is_thorough`, the first has no moves."""
        if repertoire is not self._repertoire:
            self._repertoire, self._starts = repertoire, Starts(self.samples[0], repertoire, self._seeds)
        tiers, default = self.tiers(is_thorough=is_thorough), repertoire.default
        first, last, exploration = tiers[0], tiers[-1], Exploration(repertoire.models, counts, default, is_thorough)
        takes_default = self._is_count_given and default and self._has_rows_for(default.n_parameters(counts[0]))
        if default and takes_default and not last.thorough(default, counts[0]).is_degenerate:
            exploration.settle(last)
            return last, exploration

        def begin(models: Sequence[ComponentModel], known: set[int]) -> None:
            likely = {counts[0]} if len(counts) == 1 else known | self._likely_counts(repertoire, models, counts[-1])
            likely = {max(count, counts[0]) for count in likely}
            exploration.begin(first, models, likely, is_last=first is last)

        begin(repertoire.models, set())
        leader = first.table.leader
        if further := repertoire.further(leader.model, last.sample.posterior(leader.fit)[1], self._kept.total):
            begin(further, {leader.count})
        for lower, tier in pairwise(tiers):
            exploration.carry_over(lower, tier, is_last=tier is last)
        exploration.settle(last)
        return last, exploration

    def _likely_counts(self, repertoire: Repertoire, models: Sequence[ComponentModel], limit: int) -> set[int]:
        """A guide that suits the rows badly asks for many components, which are dear to try for every model."""
        found, sample = self._starts.likely_counts(models, limit), self.samples[0]
        if len(found) == 1:
            return found
        guides = dict.fromkeys(guide for model in models for guide in repertoire.guides(model))
        looks = [row for g in guides for k in found for row in sample.fitted(g, self._starts.few(g, k), ONE_STEP)]
        best = best_of(looks)
        return {best.count} | {row.count for row in looks if row.score < best.score + _FAR_BEHIND * sample.size}

    def _has_rows_for(self, n_parameters: int) -> bool:
        return max(self._kept.total, len(self._kept.rows)) >= _ROWS_PER_PARAMETER * n_parameters

    def selection(
        self,
        table: FitTable,
        chosen: Candidate,
        limit: int,
        *,
        overruled: Candidate | None = None,
        polishes: bool = True,
    ) -> Selection:
        """The result. `overruled` is the fit with the lowest score, if the rule on tails chose another."""
        if polishes and (overruled is None or chosen.fit.converged):
            chosen = self._polished(chosen)
        sketch, inliers = self._sketch, self._inliers
        table[chosen.model, chosen.count] = chosen
        evidence = conclusion.evidence_of(table, chosen, is_overruled=overruled is not None)
        notes = [*conclusion.notes_on_the_fit(chosen, self._is_count_given)]
        if overruled is not None:
            notes.insert(0, conclusion.note_on_tails(chosen, overruled))
        elif not self._is_count_given:
            notes += conclusion.notes_on_the_choice(evidence, chosen, limit)
        is_finished_later = self._sets_aside and not sketch.is_exact
        return Selection(
            fit=chosen.fit,
            log_likelihood=float(mixture_of(chosen.fit)._posterior(sketch.rows)[0] @ sketch.weights),
            evidence=evidence,
            tried=conclusion.tried_in(table),
            unsettled=conclusion.unsettled_rivals(table, chosen),
            inliers=inliers,
            outlying=float(sketch.weights[~inliers].sum()),
            notes=(*notes, *self._notes()),
            size=chosen.sample.size,
            reason=None if overruled is None or self._is_count_given else conclusion.TAILS.format(chosen.count),
            spikes=self.request.standardization.spikes,
            least_log_density=chosen.sample.posterior(chosen.fit)[0].min() - _WILD_MARGIN
            if is_finished_later
            else -np.inf,
        )

    def selection_of(self, only: Candidate) -> Selection:
        """The result of a fit that no search chose."""
        self._is_count_given = True
        return self.selection(FitTable(), only, only.count, polishes=False)

    def _polished(self, chosen: Candidate) -> Candidate:
        """Converged to many digits, unless that collapses a component. A subsample's optimum is only a start."""
        if not self._sketch.is_exact:
            return chosen
        rows = len(chosen.sample.rows)
        cycles = int(np.clip(_POLISH_CELLS // (rows * chosen.n_parameters), 1, 1000))
        sample, stopping = chosen.sample, Stopping(max(1e-7, 1e-9 * rows**1.25), cycles)
        (polished,) = sample.resumed([chosen], sample.limits.final(stopping, sample.size))
        if polished.rank > (chosen.rank[0], chosen.score + 1):
            return chosen
        converged = polished.fit.converged or (chosen.fit.converged and sample.limits.tolerance is None)
        return replace(chosen, fit=replace(polished.fit, converged=converged))

    def _notes(self) -> Iterator[str]:
        if self._copies > 1:
            yield (
                f"The typical row occurs {self._copies:g} times, which rounding does not explain, so the choice of K "
                "and the evidence count it once. Use criterion='bic' to count every copy."
            )
        if (size := self.samples[-1].size) < 0.999 * self._kept.total:
            yield f"The model was chosen on an even sample of {size:,.0f} rows, and the evidence is theirs."
