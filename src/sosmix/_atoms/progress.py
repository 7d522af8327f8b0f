"""What a long solve says on standard error: its cost beforehand, and then how far it is."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# A terminal's line is redrawn from this many seconds on.
_QUIET_SECONDS = 1.0
# A solve that should take this long is announced, also in a log, which then gets a line at this interval.
_LONG_SECONDS = 5.0


@contextmanager
def progress_report(
    wanted: bool | None, task: str = "", seconds: float = 0.0
) -> Iterator[Callable[[int, float, float], None] | None]:
    """A callback for the solver, for a `task` that is expected to take `seconds`.

    `wanted` is False for silence, True to show every iteration, and None to show what takes a while.
    """
    if wanted is False or sys.stderr is None:
        yield None
        return
    is_long, redraws = seconds >= _LONG_SECONDS, wanted or sys.stderr.isatty()
    if is_long:
        _write(f"sosmix: {task} should take about {_duration(seconds)}; a lower order is much faster.\n")
    start = logged = time.monotonic()
    width = 0

    def show(iteration: int, value: float, dual_value: float) -> None:
        nonlocal width, logged
        now = time.monotonic()
        state = f"value {value:.5g}, dual {dual_value:.5g}, {now - start:.0f} s"
        line = f"sosmix: iteration {iteration} (usually of 15-30), {state}"
        if redraws and (wanted or now - start >= _QUIET_SECONDS):
            width = max(width, len(line))
            _write(f"\r{line:<{width}}")
        elif not redraws and now - logged >= _LONG_SECONDS:
            logged = now
            _write(f"{line}\n")

    try:
        yield show if redraws or is_long else None
    finally:
        if width:
            _write(f"\r{'':<{width}}\r")


def _write(text: str) -> None:
    print(text, end="", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    for name, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {name}"
    return f"{5 * round(seconds / 5)} seconds"
