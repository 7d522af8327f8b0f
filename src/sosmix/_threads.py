"""One BLAS thread while sosmix computes.

NumPy and SciPy each bring a pool of threads. On matrices of our size the pools only slow each other down.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  Loaded first, so that the controller finds its BLAS.
from threadpoolctl import ThreadpoolController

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
