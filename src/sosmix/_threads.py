"""One BLAS thread while sosmix computes, and threads of its own for long steps in NumPy.

NumPy and SciPy each bring a pool of threads. On matrices of our size the pools only slow each other down.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  Loaded first, so that the controller finds its BLAS.
from threadpoolctl import ThreadpoolController

from sosmix._native import thread_count

_Result = TypeVar("_Result")
_holder = threading.Lock()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is global, and only the thread that changed it can restore it. So one user at a time holds it."""
    if not _holder.acquire(blocking=False):
        yield
        return
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        _holder.release()


def side_by_side(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """The results of tasks that share nothing. Ctrl-C waits only for those that have begun."""
    if len(tasks) < 2 or thread_count() < 2:
        return [task() for task in tasks]
    context = copy_context()  # It holds NumPy's handling of errors.
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda task: context.copy().run(task), tasks))
