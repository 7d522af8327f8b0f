"""`sosmix closest`."""

import os
import re
from typing import Annotated, Any

from typer import Argument, Option

from sosmix._cli import options as shared
from sosmix._cli.options import flag
from sosmix._cli.terminal import print_json, tell_notes

_CALL = re.compile(r"\s*([a-z]\w*)\s*(?:\((.*)\))?\s*")


def closest(
    target: Annotated[
        str,
        Argument(
            metavar="TARGET", help="A distribution of scipy.stats, as in 'gamma(2, scale=3)'; a model; or a table."
        ),
    ],
    components: Annotated[
        int | None, Option("--components", "-k", metavar="K", help="The number of components.")
    ] = None,
    tolerance: Annotated[
        float | None, flag("--tolerance", "D", "In place of -k: the fewest within this distance.")
    ] = None,
    family: Annotated[str, flag("--family", "NAME", "Of the components.")] = "gaussian",
    distance: Annotated[str, flag("--distance", "NAME", "kl, tv or w2.")] = "kl",
    constraints: Annotated[
        list[str] | None, flag("--constraint", "TEXT", "On each component, such as 'sigma1 >= 0.1'.")
    ] = None,
    columns: shared.Columns = None,
    json: shared.Json = False,
    save: shared.Save = None,
    plot: shared.Plot = None,
) -> None:
    """Find the mixture closest to a distribution, a saved model or a table."""
    shared.Results(json=json, save=save, plot=plot).check(target)

    from sosmix._cli.progress import working
    from sosmix._closest.closest import closest_mixture

    with working("Searching"):
        is_file = target == "-" or os.path.exists(target) or not _CALL.fullmatch(target)
        given, names, notes = _from_file(target, columns) if is_file else (_distribution(target), None, [])
        best = closest_mixture(given, components, family, distance, tolerance, parameter_set=constraints or None)
        if plot is not None:
            best.plot(plot)
        if save is not None:
            best.mixture._annotated([], names).save(save)
    tell_notes(notes := [*notes, *best.notes])
    if json:
        print_json(best.to_dict() | {"notes": notes})
    else:
        print(best.summary())


def _distribution(text: str) -> Any:
    from scipy import stats

    found = _CALL.fullmatch(text)
    assert found is not None
    if not isinstance(kind := getattr(stats, found[1], None), stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{found[1]!r} is no file, and no distribution of scipy.stats. Check the spelling.")
    pairs = [part.rpartition("=") for part in (found[2] or "").split(",") if part.strip()]
    try:
        named = {name.strip(): float(value) for name, _, value in pairs if name}
        return kind(*(float(value) for name, _, value in pairs if not name), **named)
    except (TypeError, ValueError):
        wanted = ", ".join(filter(None, [kind.shapes, "loc", "scale" * isinstance(kind, stats.rv_continuous)]))
        raise ValueError(f"Cannot read {text!r}. Give plain numbers, as in {found[1]}({wanted}).") from None


def _from_file(name: str, columns: list[str] | None) -> tuple[Any, tuple[str, ...] | None, list[str]]:
    import numpy as np

    from sosmix._cli.inputs import open_input
    from sosmix.families._mixture import Mixture

    with open_input(name) as file:
        if file.holds_json():
            return file.load(Mixture.load), None, []
        table = file.table(shared.Format().reading(columns))
        return np.concatenate([rows for rows, _ in table.blocks()]), table.columns, list(table.notes)
