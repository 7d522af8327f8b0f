"""`sosmix range`."""

from typing import Annotated, Any

from typer import Argument

from sosmix._cli import options as shared
from sosmix._cli.options import flag
from sosmix._cli.terminal import print_json, print_paragraph, tell_notes
from sosmix._text import named_columns


def range_(
    file: shared.DataFile,
    quantity: Annotated[
        str, Argument(metavar="QUANTITY", help="A polynomial or a condition: 'rate > 8', 'm', 'x >= 3'.")
    ],
    family: Annotated[str, flag("--family", "NAME", "Such as poisson, binomial:20 or gaussian-known:1.")] = "gaussian",
    given: Annotated[float | None, flag("--given", "X", "An observation, for the quantity's posterior value.")] = None,
    confidence: Annotated[float, flag("--confidence", "P", "For rows: the level at which the range holds.")] = 0.95,
    constraint: Annotated[list[str] | None, flag("--constraint", "TEXT", "Where components lie: 'sigma >= 1'.")] = None,
    columns: shared.Columns = None,
    json: shared.Json = False,
    *,
    choices: shared.TableChoices,
) -> None:
    """Prove the range of a share or a mean over all mixtures that one column, or its moments, allows."""
    reading = choices.reading(columns)

    import numpy as np

    from sosmix._cli.inputs import open_input
    from sosmix._cli.progress import working
    from sosmix._proofs.ranges.range import prove_range

    with open_input(file) as data, working("Proving"):
        weights, notes = None, []
        if data.holds_json():
            target: Any = data.moments(reading)
        else:
            table = data.table(reading)
            if len(table.columns) != 1:
                raise ValueError(
                    f"A range is for one column, not {named_columns(table.columns)}. Choose it with --columns."
                )
            blocks = list(table.blocks())
            target, notes = np.concatenate([own[0] for own in blocks]), table.notes
            weights = None if blocks[0][1] is None else np.hstack([own[1] for own in blocks])  # type: ignore[misc]
        found = prove_range(
            target,
            quantity,
            family,
            given=given,
            confidence=confidence,
            parameter_set=constraint or None,
            sample_weight=weights,
        )
    tell_notes(notes)
    if not json:
        return print_paragraph(found.sentence())
    shown = {name: getattr(found, name) for name in ("quantity", "given", "low", "high", "confidence", "attained")}
    print_json(shown | {"statement": found.sentence(), "notes": notes})
