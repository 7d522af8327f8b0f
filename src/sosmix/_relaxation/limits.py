"""The time and memory that a relaxation will take, and its refusal before anything is built if that is too much."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from sosmix._moments.given import MAX_DEGREE
from sosmix._moments.monomials import Degrees, count_monomials
from sosmix._relaxation.distance import Distance

MAX_PSEUDO_MOMENTS = 10_000
# Square arrays of a measure's size that are alive at once, mostly while its nodes are chosen.
_ARRAYS = 14
# Less than this is not worth asking the system about.
_NEGLIGIBLE_BYTES = 1e7
# The seconds that a measure with 500 moments takes on two cores of 40 GFLOP/s, and the power of their number with which
# that grows. Without a regularizer the optimum is degenerate, and needs the slower factors. Fitted up to 1,800 moments.
_REGULARIZED_TIME, _PLAIN_TIME = (0.2, 3.2), (0.4, 3.2)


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
            "Lower the order, or use fewer columns or parameters."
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
