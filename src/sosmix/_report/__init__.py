"""A fitted model in words, tables and pictures. Only `plots` needs Matplotlib, and nothing loads until it is used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sosmix._estimator.estimator import MomentMixture
    from sosmix._files import PathLike


def plot_model(model: MomentMixture, X: Any = None) -> Figure:
    """All panels in one pyplot figure, over the rows X (N, n) or else those that were fitted."""
    from sosmix._report import plots

    return plots.pyplot_figure(model, X)


def write_report(model: MomentMixture, path: PathLike, notes: Sequence[str] = ()) -> None:
    """Write one self-contained page, atomically. `notes` go before the model's own."""
    from sosmix._files import atomic_path
    from sosmix._report import page, plots

    text = page.whole_page(model, plots.svg_panels(model), notes)
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())


def summary_html(model: MomentMixture) -> str:
    """A fragment for notebooks."""
    from sosmix._report import page

    return page.fragment(model)
