"""One line of progress on a terminal, for solves that take a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0


@contextmanager
def progress_report(wanted: bool | None) -> Iterator[Callable[[int, float, float], None] | None]:
    """A callback for the solver. None shows progress on a terminal after a second; True always; False never."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield None
        return
    start, width = time.monotonic(), 0

    def show(iteration: int, value: float, dual_value: float) -> None:
        nonlocal width
        if (elapsed := time.monotonic() - start) >= _QUIET_SECONDS or wanted:
            line = f"sosmix: iteration {iteration}, value {value:.6g}, dual {dual_value:.6g}, {elapsed:.0f} s"
            width = max(width, len(line))
            print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
