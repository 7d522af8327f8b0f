"""How the clusters split as their number grows, in words."""

import numpy as np

from sosmix._display import Grid
from sosmix._naming import argument
from sosmix._report.cautions import is_thin
from sosmix._report.result import FitReport
from sosmix._types import Array

STEPS = {"clear": "clear", "weak": "weak", "shape": "only a shape", "chance": "could be chance"}
_TRACE = 0.15
"""A cluster that gives a smaller share of its rows to another does not count as split."""
_NAMED_PARTS = 4


def ladder_table(fit: FitReport) -> Grid:
    """A line for each step; none unless the number of clusters was chosen."""
    steps = [item for item in fit.table_by_count() if item["flows"]]
    scale = fit.sizes[0].sum() / sum(steps[0]["sizes"]) if steps and fit.sizes and fit.noise is None else 1.0
    rows = [
        [
            f"{item['n_clusters']}{' *' * (item['n_clusters'] == fit.n_groups)}",
            _split(np.array(item["flows"]) * scale),
            f"{item['gain']:,.0f}",
            STEPS[item["step"]],
        ]
        for item in steps
    ]
    return Grid([["K", "Rows that split", "Gain", "The step is"], *rows], text_columns=(0, 1, 3))


def _split(flows: Array) -> str:
    """Partitions need not nest, so this is the cluster that loses most rows to others than its main heir."""
    own = np.sort(flows[(flows.sum(axis=1) - flows.max(axis=1)).argmax()])[::-1]
    parts = own[: max(2, np.count_nonzero(own > _TRACE * own.sum()))][:_NAMED_PARTS]
    rest = [left] if (left := own.sum() - parts.sum()) >= 0.5 else []
    return f"{own.sum():,.0f} → {' + '.join(f'{part:,.0f}' for part in [*parts, *rest])}"


def choice_of_clusters(fit: FitReport) -> str:
    steps = {item["n_clusters"]: item["step"] for item in fit.table_by_count()}
    count, further = fit.n_groups, steps.get(fit.n_groups + 1)
    beyond = {
        None: "",
        "chance": f" A split into {count + 1} could be chance.",
        "shape": f" A split into {count + 1} would only divide one bump.",
    }.get(further, f" A finer split into {count + 1} shows too.")
    if fit.is_at_limit:
        return f"K = {count} is the best within the limit of {argument('max_clusters', fit.mixture.n_components)}."
    if count == 1:
        return f"The rows look like one population.{beyond}" if further else "The rows are too few to split."
    verdict = "clear" if steps[count] == "clear" and not is_thin(fit) else "not clear"
    return f"The step to K = {count} is {verdict}.{beyond}"
