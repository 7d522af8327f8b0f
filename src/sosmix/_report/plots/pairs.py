"""Three columns or more: each pair of the most telling ones, with their densities on the diagonal."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sosmix._report.plots.density import draw_marginal
from sosmix._report.plots.scatter import draw_plane, draw_regions, marks_caption, out_of_view, view_of
from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import INK, MUTED, as_label, colour, hidden_words, label_axes
from sosmix._report.result import FitReport
from sosmix._types import IntArray

_MOST_IN_KEY = 16
_LONGEST_LABEL = 28


def draw_pairs(fit: FitReport, columns: IntArray, scene: Scene, dots: Scene, frame: Axes) -> str:
    """The grid takes the place of `frame`. `scene` has the rows for histograms, and `dots` few enough to draw."""
    figure, place, size, limits = frame.figure, frame.get_subplotspec(), len(columns), view_of(scene)
    assert place is not None
    frame.remove()
    grid, n = place.subgridspec(size, size, wspace=0.02, hspace=0.02), fit.mixture.n_features
    regions = ""
    for i in range(size):
        for j in range(i + 1):
            axes = figure.add_subplot(grid[i, j])
            if i == j:
                if scale := draw_marginal(fit, int(columns[j]), scene.along([j]), scene.window(j), axes):
                    axes.text(1, 1, scale, transform=axes.transAxes, ha="right", va="top", size=8, color=MUTED)
                axes.set_xlim(limits[j])
                axes.xaxis.set_major_locator(MaxNLocator(4, integer=scene.is_count[j], steps=[1, 2, 5, 10]))
                scene.mark(axes.xaxis, j, 3)
                axes.tick_params(which="both", left=False, labelleft=False)
                axes.spines.left.set_visible(False)
            else:
                draw_plane(dots.along([j, i]), limits[[j, i]], axes, is_small=True)
                regions = draw_regions(fit, columns[[j, i]].tolist(), axes) or regions
                axes.tick_params(labelleft=j == 0)
            axes.tick_params(labelbottom=i == size - 1, labelsize=8)
            label_axes(axes, scene.names[j] * (i == size - 1), scene.names[i] * (j == 0), longest=_LONGEST_LABEL)
            if i == 0:
                axes.set_title("The fitted mixture" + f", in {size} of {n:,} columns" * (size < n))
    _draw_key(dots, hidden_words(*out_of_view(scene, limits)), figure.add_subplot(grid[: size // 2, (size + 1) // 2 :]))
    chosen = " These columns together tell the components apart best." * (size < n and fit.n_groups > 1)
    return marks_caption(dots) + regions + chosen


def _draw_key(scene: Scene, remark: str, axes: Axes) -> None:
    axes.set_axis_off()
    shares = scene.group_shares
    for group, share in enumerate(shares if len(shares) <= _MOST_IN_KEY else []):
        axes.plot([], [], "o", color=colour(group), label=f"{as_label(scene.group_names[group])}: weight {share:.2g}")
    if scene.membership is not None and scene.membership.is_uncertain.any():
        axes.plot([], [], "o", mfc="none", mec=INK, mew=0.7, label="uncertain rows")
    if len(scene.noise):
        axes.plot([], [], "x", color=MUTED, label="noise")
    if remark:
        axes.plot([], [], " ", label=remark)
    if axes.lines:
        axes.legend(loc="upper right", ncols=1 + (len(axes.lines) > 8), handletextpad=0.2).set_in_layout(False)
