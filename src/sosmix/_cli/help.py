"""A command's help, with its options grouped by purpose."""

from typing import Any

from typer.core import TyperCommand

_PURPOSES = {
    "The model": "family components clusters labels response predictors shared groups random covariates covariance "
    "fixed constraint criterion max-components max-clusters noise no-logarithms keep-outliers",
    "The columns": "columns exclude include levels",
    "How the rows were recorded": "weights weight-type sample-size missing missing-words resolution upper event "
    "censored detection-limits truncation exposure trials errors",
    "Further questions": "outcome reference cutoffs compare bootstrap posterior score given confidence",
    "Results": "output details json save table plot report no-proof",
    "The relaxation": "distance order confine-to-support no-refine",
    "How the file is written": "separator decimal encoding header sheet",
}
_FEW = 12
"""So many options need no groups."""


class GroupedHelp(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = {own.opts[0]: record for own in self.get_params(ctx) if (record := own.get_help_record(ctx))}
        if len(records) <= _FEW:
            return super().format_options(ctx, formatter)
        groups = {"Arguments": [name for name in records if not name.startswith("-")]}
        groups |= {title: [f"--{name}" for name in names.split()] for title, names in _PURPOSES.items()}
        for title, names in (groups | {"Other options": list(records)}).items():
            if own := [records.pop(name) for name in names if name in records]:
                with formatter.section(title):
                    formatter.write_dl(own)
