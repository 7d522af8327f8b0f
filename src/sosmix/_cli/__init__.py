"""The command line: one module for each command. Each imports NumPy and the rest only when it runs."""

import atexit
import gc
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from sosmix._cli.classify import classify
from sosmix._cli.closest import closest
from sosmix._cli.cluster import cluster
from sosmix._cli.example import example
from sosmix._cli.failures import end_on_signals, run_plainly
from sosmix._cli.fit import fit
from sosmix._cli.help import GroupedHelp
from sosmix._cli.options import flattened
from sosmix._cli.order import order
from sosmix._cli.predict import predict
from sosmix._cli.range import range_
from sosmix._cli.regress import regress
from sosmix._cli.summarize import summarize

_ALLOCATIONS_PER_COLLECTION = 20_000
_SETTINGS = {"help_option_names": ["-h", "--help"], "terminal_width": 100, "max_content_width": 100}

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings=_SETTINGS)
for command in (fit, cluster, classify, regress, closest, range_, predict, summarize, order, example):
    app.command(command.__name__.rstrip("_"), cls=GroupedHelp, context_settings=_SETTINGS)(flattened(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        import sosmix

        print(f"sosmix {sosmix.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find clusters, fit mixtures to data or to moments alone, and prove how many components there are.

    Try: sosmix example | sosmix fit -
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the process's own, and return its exit status."""
    if arguments is None:
        end_on_signals()
        # Searching the libraries' objects for cycles, as they load and again at the exit, takes a sixth of a small fit.
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        atexit.register(gc.freeze)
    given = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    return run_plainly(lambda: _run(given))


def _run(arguments: list[str]) -> int | None:
    program: Any = typer.main.get_command(app)
    name, *rest = arguments
    # Parsing the program's own options first would load Typer's validators, and triple the time of a command's help.
    if name in program.commands:
        return program.commands[name].main(rest, f"sosmix {name}", standalone_mode=False)
    return program.main(arguments, "sosmix", standalone_mode=False)
