"""The rows that a search works on, and the steps that every search takes on them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sosmix._data.batch import Cells
from sosmix._data.sketch import Sketch
from sosmix._display import Aside
from sosmix._fit.em import ONE_STEP, Stopping
from sosmix._fit.search.exploration import Exploration, polishing_cycles
from sosmix._fit.search.fit_table import RIVAL, FitTable, best_of
from sosmix._fit.search.moves import merged, ranked_merges
from sosmix._fit.search.objective import NO_LIMITS, Candidate, Criterion, Limits, Sample
from sosmix._fit.search.outliers import copies_of, wild_rows
from sosmix._fit.search.result import (
    Selection,
    evidence_of,
    mixture_of,
    notes_on_the_choice,
    notes_on_the_fit,
    tried_in,
    unsettled_rivals,
)
from sosmix._fit.search.seeding import Seeder, Seeds, Start
from sosmix._fit.search.stage import Stage, is_reduced, subsamples
from sosmix._fit.search.starts import FEW, Starts
from sosmix._naming import argument, either
from sosmix.families import Family, Student
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._emissions.view import View
from sosmix.families._regression import has_heavy_tails

MAX_COMPONENTS = 100
"""The default for `max_components`."""
_EASY_COLUMNS = 3
"""In more, many components are slow to search, and mostly trace shapes."""
_ROWS_PER_PARAMETER = 2
_MOSTLY_EMPTY = 0.1
_FAR_BEHIND = 0.1
"""In score per row."""
_WILD_MARGIN = 50.0
"""A row whose log-density lies this far below that of every inlier in the sketch is wild too."""


class SearchSpace:
    """The rows that a search works on: without the wild ones, counted once if copied, in stages of growing size."""

    def __init__(
        self,
        sketch: Sketch,
        family: Family,
        seeder: Seeder | None,
        start: Start | None,
        count: int | None,
        criterion: Criterion,
        limits: Limits = NO_LIMITS,
        *,
        counts_copies_once: bool = False,
        caps_copies: bool = False,
        sets_aside: bool = False,
        view: View | None = None,
    ) -> None:
        """With a `view`, the request has its numbers alone, and the models must look through it."""
        view = view or View(sketch.batch.n)
        self._sketch, self._is_count_given = sketch, count is not None
        self.check_count(count or 1)
        self._passed_over = 0  # The K of a quick fit with a better score, which the search did not follow up.
        self._sets_aside = sets_aside and family.sets_wild_rows_aside
        self._inliers = np.ones(len(sketch.rows), dtype=bool)
        if self._sets_aside:
            has_tails = has_heavy_tails(family) and not criterion.is_shrunk
            self._inliers = ~wild_rows(view.of(sketch), family, has_heavy_tails=has_tails)
        if sketch.batch.lower is not None and np.isnan(sketch.rows[self._inliers]).all(axis=0).any():
            self._inliers[:] = True
        kept = sketch.part(self._inliers)
        self._copies = np.ones(len(kept.rows))
        if counts_copies_once:
            self._copies = copies_of(view.of(kept), Student() if view.levels else family, is_by_row=caps_copies)
        self._kept = kept = replace(kept, weights=kept.weights / self._copies)
        self.samples = [Sample(part, criterion, limits) for part in subsamples(kept, count)]
        last, logs = self.samples[-1], np.array(family.log_columns(len(view.numeric)))
        scaled = Sketch(view.numbers(kept.batch), last.weights, kept.is_exact, last.design_effects)
        repeats = None if last.design_effects is None else scaled.repeats
        self.request = Request(scaled, Standardization.of(Cells.of(scaled.batch), last.weights, logs, repeats))
        has_limits = (
            kept.batch.lower is not None
            and (np.isinf(kept.batch.upper - kept.batch.lower) & ~np.isnan(kept.rows)).any()
        )
        self._is_cut = has_limits or kept.batch.window_low is not None
        self._seeds = Seeds(self.request.units, view, seeder, start)

    def check_count(self, count: int) -> None:
        if count > (n_rows := max(self._sketch.total, len(self._sketch.rows))) + 1e-9:
            raise ValueError(
                f"{count} groups are more than the {either('n_samples=', '')}{n_rows:g} rows. Ask for fewer."
            )

    def counts(self, count: int | None, most: int | None) -> range:
        """The K to consider."""
        if count is not None:
            return range(count, count + 1)
        distinct, total = len(self._kept.rows), self._kept.total
        affordable = distinct if total >= 2 * distinct else int(max(total, distinct) / 3)
        return range(1, max(1, min(affordable, most or MAX_COMPONENTS)) + 1)

    def explored(
        self, model_set: ModelSet, counts: range, *, is_thorough: bool = True, is_patient: bool = False
    ) -> tuple[Stage, Exploration]:
        """The last stage, with its table filled and settled. Without `is_thorough`, the first has no moves.

        With `is_patient`, it goes on to the last of the `counts` for any gain.
        """
        self._starts, default = Starts(self.samples[0], model_set, self._seeds), model_set.default
        stages = [Stage(self.samples[0], self._starts, tries_moves=is_thorough)]
        for sample in self.samples[1:]:
            stages.append(Stage(sample, stages[-1]))
        is_easy = is_patient or self._kept.batch.n <= _EASY_COLUMNS
        first, last, easy = stages[0], stages[-1], counts[-1] if is_easy else max(FEW, 2 * counts.start)
        exploration = Exploration(model_set.models, counts, easy, default, is_thorough)
        only = self._only_model(model_set, counts[0]) if self._is_count_given and is_thorough else None
        if only:
            first.try_shortcut(only, counts[0])
        if only and not last.thorough(only, counts[0]).is_degenerate:
            exploration.settle(last)
            return last, exploration

        def begin(stage: Stage, models: Sequence[Component], known: set[int]) -> None:
            if model_set.counts_up:
                return exploration.begin(stage, models, known or {_first_minimum(first, models[0], counts)})
            likely = (
                {counts[0]} if len(counts) == 1 else known | self._likely_counts(model_set, models, counts[-1], easy)
            )
            if self._is_cut and not model_set.initializers(models[0])[0].takes_intervals:
                likely = known or {_first_minimum(first, default or models[0], range(counts[0], max(likely) + 1))}
            likely = {max(count, counts[0]) for count in likely}
            exploration.begin(stage, models, likely)

        begin(first, model_set.models, set())
        # A smaller sample than usual would favour many cheap components, so it only shows the way.
        main, *later = stages[first is not last and is_reduced(self._kept) :]
        known = None if main is first else exploration.carry_over(first, main)
        offered = set(model_set.models)

        def add_further() -> bool:
            """What a family offers can depend on the leader, so it is asked again while the leader changes."""
            leader = main.table.leader
            further = model_set.further(leader.model, last.sample.posterior(leader.fit)[1], self._kept.total)
            further = [model for model in further if model not in offered]
            offered.update(further)
            alike = [model for model in further if model.coordinates is leader.model.coordinates]
            looks = exploration.promising(main, alike)
            others = [model for model in further if model not in alike]
            start: Callable[[Stage, Sequence[Component], set[int]], None] = begin
            if looks and (best := best_of(looks)).model.has_pattern and best.score < leader.score:
                # The leader's components may have stood in for the pattern, so count them anew from one.
                exploration.begin(main, [best.model], {_first_minimum(first, best.model, counts[: leader.count])})
                looks, start = exploration.promising(main, [row.model for row in looks]), exploration.begin
            if further := others + [row.model for row in looks]:
                # A model that shares too much asks for too many components, so they start from the free one's K too.
                count, free = main.table.leader.count, main.table.ranked(model=default)[:1] if default else []
                start(main, further, {count, *(row.count for row in free if row.count < count)})
            main.table.add(looks)
            exploration.explore(main, is_last=main is last, known_count=known)
            now = main.table.leader
            return now.count != leader.count or (now.model is not leader.model and now.model.has_pattern)

        while add_further():
            pass
        for lower, stage in pairwise([main, *later]):
            exploration.explore(stage, is_last=stage is last, known_count=exploration.carry_over(lower, stage))
        exploration.settle(last)
        better = [row.count for row in self._starts.tops() if row.rank < first.table.leader.rank]
        self._passed_over = 0 if is_easy else max(better, default=0)
        return last, exploration

    def _likely_counts(self, model_set: ModelSet, models: Sequence[Component], limit: int, easy: int) -> set[int]:
        """An initializer that suits the rows badly asks for many components, which are dear to try for every model."""
        found, sample = self._starts.likely_counts(models, limit, easy), self.samples[0]
        if len(found) == 1:
            return found
        initializers = dict.fromkeys(initializer for model in models for initializer in model_set.initializers(model))
        looks = [row for g in initializers for k in found for row in sample.fitted(g, self._starts.few(g, k), ONE_STEP)]
        best = best_of(looks)
        return {best.count} | {row.count for row in looks if row.score < best.score + _FAR_BEHIND * sample.size}

    def _only_model(self, model_set: ModelSet, count: int) -> Component | None:
        """With K given: the default if the rows allow it, or one that has no rival."""
        if (default := model_set.default) is None:
            return model_set.models[0] if len(model_set.models) == 1 else None
        rows = max(self._kept.total, len(self._kept.rows))
        return default if rows >= _ROWS_PER_PARAMETER * default.n_parameters(count) else None

    def selection(self, table: FitTable, chosen: Candidate, limit: int | None) -> Selection:
        """With the `limit` on K, the fit is the table's leader, and is polished. Without, it is taken as it is."""
        chosen = chosen if limit is None else self._polished(chosen)
        sketch, inliers = self._sketch, self._inliers
        if self._copies.max() > self._copies.min():  # The copies do count in the clusters' sizes.
            totals = chosen.responsibilities @ self._copies
            chosen = replace(chosen, fit=replace(chosen.fit, log_weights=np.log(totals / totals.sum())[None]))
        table[chosen.model, chosen.count] = chosen
        evidence = evidence_of(table, chosen)
        notes = [*notes_on_the_fit(chosen, self._is_count_given)]
        is_cut_short = False
        if limit is not None and not self._is_count_given:
            is_cut_short = chosen.count == limit or self._passed_over > limit
            notes += notes_on_the_choice(evidence, chosen, limit, self._passed_over)
        is_finished_later = self._sets_aside and not sketch.is_exact
        return Selection(
            fit=chosen.fit,
            log_likelihood=float(mixture_of(chosen.fit)._posterior(sketch.batch)[0] @ sketch.weights),
            evidence=evidence,
            tried=tried_in(table),
            unsettled=unsettled_rivals(table, chosen),
            inliers=inliers,
            outlying=float(sketch.weights[~inliers].sum()),
            notes=(*notes, *self._notes()),
            size=chosen.sample.size,
            is_cut_short=is_cut_short,
            has_spare=self._is_count_given and limit is not None and _has_spare(chosen),
            spikes=self.request.units.spikes,
            least_log_density=chosen.sample.posterior(chosen.fit)[0].min() - _WILD_MARGIN
            if is_finished_later
            else -np.inf,
        )

    def selection_of(self, only: Candidate) -> Selection:
        """The result of a fit that no search chose."""
        self._is_count_given = True
        return self.selection(FitTable(), only, None)

    def _polished(self, chosen: Candidate) -> Candidate:
        """Converged to many digits, unless that collapses a component.

        A subsample's optimum is only a start for the passes. But where a column is rarely filled, each step of EM
        gains little, so the passes would not get there.
        """
        filled = float(self.request.units.informative.min())
        if not self._sketch.is_exact and filled > _MOSTLY_EMPTY:
            return chosen
        sample, tolerance = chosen.sample, 1e-9 * len(chosen.sample.rows) ** 1.25 * min(filled / _MOSTLY_EMPTY, 1)
        stopping = Stopping(max(1e-7, tolerance), polishing_cycles(chosen))
        (polished,) = sample.resumed([chosen], sample.limits.final(stopping, sample.size))
        if polished.rank > (chosen.rank[0], chosen.score + (RIVAL / 4 if polished.fit.converged else 1)):
            return chosen
        converged = polished.fit.converged or (chosen.fit.converged and sample.limits.tolerance is None)
        return replace(chosen, fit=replace(polished.fit, converged=converged))

    def _notes(self) -> Iterator[str]:
        if self._copies.max() > self._copies.min():
            yield (
                f"{np.count_nonzero(self._copies > self._copies.min()):,} row(s) occur up to {self._copies.max():,g} "
                "times, which rounding does not explain, so each counts once in finding the clusters."
            )
        elif self._copies[0] > 1:
            yield (
                f"The typical row occurs {self._copies[0]:g} times, which rounding does not explain, so the choice "
                f"of K and the evidence count it once. Use {argument('criterion', 'bic')} to count every copy."
            )
        if (size := self.samples[-1].size) < 0.999 * self._kept.total:
            yield Aside(f"The model was chosen on an even sample of {size:,.0f} rows, and the evidence is theirs.")


def _has_spare(fit: Candidate) -> bool:
    """Whether the criterion would rather have two of its components merged."""
    if fit.count == 1:
        return False
    (fewer,) = fit.sample.fitted(fit.model, [merged(fit.responsibilities, ranked_merges(fit)[:1])], ONE_STEP)
    return fewer.rank < fit.rank


def _first_minimum(stage: Stage, model: Component, counts: range) -> int:
    """The K after which the score has risen twice. Rows that were cut off and filled in ask for far too many."""
    for count in counts:
        stage.rough(model, [count], np.inf)
        if (own := stage.table.ranked(model=model)) and count > own[0].count + 1:
            break
    return next((row.count for row in stage.table.ranked(model=model)), counts.start)
