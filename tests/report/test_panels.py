"""Pictures and tables of mixtures that are written down, so that the right answer is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sosmix import Certificate, Mixture, MomentMixture
from sosmix._data.sketch import Sketch
from sosmix._report import plot_fit, write_report
from sosmix._report.components import group_table
from sosmix._report.plots.density import bin_edges
from sosmix._report.result import FitReport, TriedFit
from sosmix._report.spreads import separating_columns


def known(weights, parameters, columns=None, **fields):
    mixture = Mixture("gaussian", weights, parameters, columns=columns)
    rows = Sketch.of(mixture.sample(600, 0)[0])
    return FitReport(mixture=mixture, family="gaussian", n_parameters=5, n_samples=600, rows=rows, **fields)


def panels(fit):
    return {axes.get_title("left"): axes for axes in plot_fit(fit).axes}


def test_bins_are_drawn_as_they_were_counted_and_scaled_for_truncation():
    edges = np.array([1, 2, 4, 4.5, 9])
    shares = -np.diff(np.exp(-edges / 3))
    model = MomentMixture(1, "exponential", truncation=(1, 9))
    model.fit(edges[:-1], upper=edges[1:], sample_weight=(1e6 * shares).round())
    heights, drawn, _ = model.plot().axes[0].patches[0].get_data()
    np.testing.assert_allclose(drawn, edges)
    np.testing.assert_allclose(heights, shares / np.diff(edges), rtol=1e-3)


def test_pairs_name_the_telling_columns_and_profiles_show_them():
    fit = known([0.5, 0.5], [[0] * 6 + [1] * 6, [0, 6, 0, 5, 4, 3] + [1] * 6], columns=list("abcdef"))
    figure = plot_fit(fit)
    assert [axes.get_xlabel() for axes in figure.axes[:10] if axes.get_xlabel()] == list("bdef")
    profile = next(axes for axes in figure.axes if "profile" in axes.get_title("left"))
    half = np.array([0, 6, 0, 5, 4, 3]) / 2
    np.testing.assert_allclose(profile.lines[-1].get_ydata(), half / np.sqrt(1 + half**2))


def test_near_copies_do_not_crowd_out_a_column_that_tells_something_else():
    means = [[0, 0, 0, 0], [20, 20, 20, 0], [20, 20, 20, 6]]
    mixture = Mixture("gaussian", [0.4, 0.3, 0.3], np.hstack([means, np.ones((3, 4))]))
    assert 3 in separating_columns(mixture, 2)


def test_uncertain_rows_are_ringed_and_counted():
    fit = known([0.5, 0.5], [[-1, 0, 1, 1], [1, 0, 1, 1]])
    x = fit.rows.rows[:, 0]
    uncertain = np.abs(x) < np.log(4) / 2  # The odds are exp(2x).
    rings = panels(fit)["The fitted mixture"].collections[1].get_offsets()
    np.testing.assert_array_equal(rings, fit.rows.rows[uncertain])
    sizes, n_uncertain = fit.sizes
    assert (list(sizes), n_uncertain) == ([(x < 0).sum(), (x > 0).sum()], uncertain.sum())
    sizes, n_uncertain = replace(fit, kind="clusters", groups=(0, 0)).sizes
    assert (list(sizes), n_uncertain) == ([600], 0)


def test_structures_that_share_a_name_show_their_best():
    values = (1, 30), (2, 10), (2, 900), (1, 700), (3, 50), (3, 17)
    fits = (*(TriedFit("subspace", *own) for own in values), TriedFit("full", 2, 99))
    axes = panels(known([0.5, 0.5], [[0, 1], [9, 1]], fits=fits, measure="BIC"))["Evidence for K = 2"]
    assert {line.get_label(): list(line.get_ydata()) for line in axes.lines}["subspace"] == [20, 0, 7]


def test_the_evidence_has_a_line_for_each_structure():
    fits = (TriedFit("E", 1, 30), TriedFit("E", 2, 14), TriedFit("V", 2, 10), TriedFit("V", 3, 17))
    fit = known([0.5, 0.5], [[0, 1], [9, 1]], fits=fits, measure="ICL")
    axes = panels(fit)["Evidence for K = 2"]
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    np.testing.assert_array_equal([lines["E"], lines["V"]], [[20, 4, np.nan], [np.nan, 0, 7]])
    assert "ICL" in axes.get_ylabel()
    assert "Evidence for K = 2" not in panels(replace(fit, fits=(*fits, TriedFit("V", 4, 0))))


@pytest.mark.parametrize("bound", [0.0, 0.04])
def test_a_bound_of_zero_gets_no_panel(bound):
    certificate = Certificate("w2", bound, 2, "optimal", False, None, True, False, {}, attained=0.09)
    fit = known([1], [[0, 1]], certificate=lambda: certificate, bounds_by_order=lambda: {1: 0.0})
    assert ("Bound by order" in panels(fit)) == (bound > 0)


def test_bins_resolve_a_narrow_component_beside_a_wide_one():
    found = panels(known([0.3, 0.7], [[50, 0.05], [100, 30]]))
    heights, edges, _ = found["The fitted mixture"].patches[0].get_data()
    assert len(edges) < 150 and np.diff(edges)[np.abs(edges[:-1] - 50) < 0.1].max() < 0.05
    assert heights @ np.diff(edges) == pytest.approx(1)
    assert found["The fitted mixture"].get_yscale() == "log" and "Close-up of component 0" in found


def test_rounded_values_lie_in_the_middle_of_their_steps():
    values = np.arange(40, 100, 2.0)
    edges = bin_edges(40, 98, np.array([55.0, 80]), np.array([1.0, 7]), np.array([100, 200]), values)
    assert (edges % 2 == 1).all() and (edges[0], edges[-1]) == (39, 99)


def test_a_point_mass_is_a_stem_beside_the_other_densities():
    axes = panels(known([0.4, 0.6], [[-999, 0], [100, 20]]))["The fitted mixture"]
    assert "0: weight 0.4, all at -999" in [line.get_label() for line in axes.lines]
    assert axes.get_ylim()[1] < 3 * 0.6 / (20 * np.sqrt(2 * np.pi))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parameters", [[[7, 0]], [[0, 0, 0, 0], [0, 5, 0, 1]], [[0] * 10, [0, 1, 2, 3, 4, 0, 1, 1, 0, 1]]]
)
def test_point_masses_in_any_dimension(parameters, tmp_path):
    write_report(known(np.full(len(parameters), 1 / len(parameters)), parameters), tmp_path / "fit.html")
    assert "point mass" in (tmp_path / "fit.html").read_text(encoding="utf-8")


def test_the_table_tells_exact_fixed_and_undetermined_values_apart():
    parameters = np.array([[0, 0], [np.nan, 0], [0.1, 0.05]])
    errors = SimpleNamespace(weights=np.full(3, 0.02), parameters=parameters, means=parameters[:, :1])
    fit = known([0.2, 0.4, 0.4], [[0.123456, 0], [10, 1], [20, 2]], standard_errors=lambda: errors)
    assert [list(row[3:]) for row in group_table(fit).rows[1:]] == [
        ["0.123456", "0"],
        ["10.00 ± ?", "1.000 (fixed)"],
        ["20.00 ± 0.10", "2.000 ± 0.050"],
    ]
