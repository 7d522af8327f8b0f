"""What a relaxation costs: its refusal before anything is built if that is too much, and word of a long solve."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from sosmix._data.moments.algebra import Degrees, count_monomials
from sosmix._data.moments.given import MAX_DEGREE
from sosmix._sos.relaxation.distance import Distance

MAX_PSEUDO_MOMENTS = 10_000
# Square arrays of a measure's size that are alive at once, mostly while its nodes are chosen.
_ARRAYS = 14
# Less than this is not worth asking the system about.
_NEGLIGIBLE_BYTES = 1e7
# The seconds that a measure with 500 moments takes on two cores of 40 GFLOP/s, and the power of their number with which
# that grows. Without a regularizer the optimum is degenerate, and needs the slower factors. Fitted up to 1,800 moments.
_REGULARIZED_TIME, _PLAIN_TIME = (0.2, 3.2), (0.4, 3.2)
# A terminal's line is redrawn from this many seconds on.
_QUIET_SECONDS = 1.0
# A solve that should take this long is announced, also in a log, which then gets a line at this interval.
_LONG_SECONDS = 5.0


def check_order(order: int) -> None:
    if not isinstance(order, int | np.integer) or not 1 <= order <= MAX_DEGREE // 2:
        raise ValueError(f"The order must be a whole number from 1 to {MAX_DEGREE // 2}, not {order!r}.")


def largest_measure(distance: Distance, n: int, order: int, parameter_degrees: Degrees = ()) -> int:
    """The number of pseudo-moments of the relaxation's largest unknown measure."""
    return max(_measure_sizes(distance, n, order, parameter_degrees))


def estimated_seconds(
    distance: Distance, n: int, order: int, parameter_degrees: Degrees = (), *, is_regularized: bool = False
) -> float:
    """For one solve. A hard problem may need several."""
    seconds, growth = _REGULARIZED_TIME if is_regularized else _PLAIN_TIME
    return sum(seconds * (size / 500) ** growth for size in _measure_sizes(distance, n, order, parameter_degrees))


def _measure_sizes(distance: Distance, n: int, order: int, parameter_degrees: Degrees) -> list[int]:
    measures = [parameter_degrees, *((1,) * size for size in distance.measure_sizes(n))]
    return [count_monomials(degrees, 2 * order) for degrees in measures]


def check_memory(distance: Distance, n: int, order: int, parameter_degrees: Degrees = ()) -> None:
    size = largest_measure(distance, n, order, parameter_degrees)
    needed = 8 * _ARRAYS * size**2
    if needed > _NEGLIGIBLE_BYTES and needed > (limit := min(8 * _ARRAYS * MAX_PSEUDO_MOMENTS**2, _available_memory())):
        raise ValueError(
            f"This relaxation is too large: order {order} in {n} dimension(s) has a measure with {size:,} moments "
            f"and needs about {needed / 1e9:.3g} GB of memory (the limit is {limit / 1e9:.3g} GB). "
            "Lower the order, use fewer columns or parameters, or call relax with sliced=True."
        )


def _available_memory() -> float:
    """In bytes: most of the machine's or the container's memory, and what the process's own caps leave."""
    return min([np.inf, *(0.75 * total for total in _total_memories()), *_room_under_caps()])


def _total_memories() -> list[int]:
    totals, root, folders = [], Path("/sys/fs/cgroup"), [Path()]
    with suppress(AttributeError, ValueError, OSError):
        totals.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            folders += [own, *own.parents]
    for folder in set(folders):
        for path in (root / folder / "memory.max", root / "memory" / folder / "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):  # The file is missing, or says "max".
                totals.append(int(path.read_text()))
    return totals


def _room_under_caps() -> list[int]:
    """Those of `ulimit -v` and `ulimit -d`."""
    try:
        import resource
    except ImportError:
        return []
    used = [0, 0]
    with suppress(OSError):
        pages = Path("/proc/self/statm").read_text().split()
        used = [int(pages[field]) * resource.getpagesize() for field in (0, 5)]
    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return [max(cap - taken, 0) for cap, taken in zip(caps, used, strict=True) if cap != resource.RLIM_INFINITY]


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
