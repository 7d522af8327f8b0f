"""Signs of life on a terminal: a bar for each pass over long data, and a pulse between passes."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from sosmix._data.rows import Block, LocalRows
from sosmix._data.tables import Table
from sosmix._progress import listening

if TYPE_CHECKING:
    from rich.progress import Progress

_LONG_CELLS = 200_000


@contextmanager
def working(label: str, *, visible: bool = True) -> Iterator["Activity"]:
    """Nothing stays on the screen afterwards, and nothing is written unless standard error is a terminal."""
    if not (visible and sys.stderr.isatty()):
        yield Activity()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(30),
        TaskProgressColumn(),
        TextColumn("{task.fields[rows]}"),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_interactive,
    ) as progress:
        activity = _ShownActivity(progress, label)
        with listening(activity.rename):
            yield activity


class Activity:
    """Counts the rows of each pass. This one shows nothing."""

    def rows(self, table: Table) -> LocalRows:
        def blocks() -> Iterable[Block]:
            with self.one_pass(table):
                for block in table.blocks():
                    yield block
                    self.advance(len(block[0]))

        return LocalRows(blocks)

    @contextmanager
    def one_pass(self, table: Table) -> Iterator[None]:
        yield

    def advance(self, n_rows: int) -> None:
        pass


class _ShownActivity(Activity):
    def __init__(self, progress: "Progress", label: str) -> None:
        self._progress, self._passes, self._done = progress, 0, 0
        self._idle = progress.add_task(label, total=None, rows="")
        self._bar = progress.add_task("", visible=False, rows="")

    @contextmanager
    def one_pass(self, table: Table) -> Iterator[None]:
        total = table.n_rows_hint
        is_long = total is None or total * len(table.columns) >= _LONG_CELLS
        self._passes, self._done = self._passes + 1, 0
        self._progress.update(self._idle, visible=not is_long)
        self._progress.reset(self._bar, total=total, visible=is_long, description=f"Pass {self._passes}", rows="")
        yield
        self._progress.update(self._bar, visible=False)
        self._progress.update(self._idle, visible=True)

    def rename(self, stage: str) -> None:
        self._progress.update(self._idle, description=stage)

    def advance(self, n_rows: int) -> None:
        self._done += n_rows
        self._progress.update(self._bar, completed=self._done, rows=f"{self._done:,} rows")
