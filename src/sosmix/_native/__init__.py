"""The compiled kernels. `kernel.name(...)` calls the C function that is declared as `KERNEL type name(...)`.

An argument `const double *` takes any array of numbers, and `double *` a contiguous one of floats to write into;
likewise `int64_t`. None is a null pointer. Sizes are the caller's to get right. A kernel releases the interpreter's
lock, and its result does not depend on the number of threads.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sosmix._native import build

_MOST_THREADS = 4
"""A kernel's call is too short to share among more."""
_SCALARS = {"void": None, "double": ctypes.c_double, "int64_t": ctypes.c_int64}
_DTYPES = {"double": np.dtype(np.float64), "int64_t": np.dtype(np.int64)}
_view, _address = ctypes.c_char.from_buffer, ctypes.addressof


def _variant() -> str:
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    usable = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return "avx2" if "avx2" in build.VARIANTS and ("X86_V3" in usable or {"AVX2", "FMA3"} <= usable) else "plain"


def thread_count() -> int:
    """OMP_NUM_THREADS lowers it, as joblib and Dask do for their workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MOST_THREADS, int(wanted) if wanted.isdecimal() else cores)


def _scipy_routine(library: str, name: str) -> ctypes.c_int64:
    """Its address, from SciPy's interface for compiled code."""
    capsule, api = importlib.import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return ctypes.c_int64(pointer(capsule, signature))


@cache
def _library() -> ctypes.CDLL:
    """An installation has built it. A source tree builds it on first use, and after each change."""
    path = build.FOLDER / build.library_name(variant := _variant())
    if not path.exists():
        path = build.build(variant, build.FOLDER if os.access(build.FOLDER, os.W_OK) else Path(tempfile.mkdtemp()))
    library = ctypes.CDLL(str(path))
    library.set_threads(ctypes.c_int64(thread_count()))
    library.use_lapack(_scipy_routine("blas", "dgemm"), _scipy_routine("lapack", "dsyevd"))
    return library


@cache
def _declarations() -> dict[str, tuple[str, str]]:
    found = re.findall(r"^KERNEL (\w+) (\w+)\(([^)]*)\)", "".join(build.sources().values()), re.MULTILINE)
    return {name: (result, arguments) for result, name, arguments in found}


def _bound(name: str) -> Callable[..., Any]:
    result, declared = _declarations()[name]
    arguments = re.findall(r"(const )?(double|int64_t) (\*?)\w+", declared)
    function = getattr(_library(), name)
    function.restype = _SCALARS[result]
    function.argtypes = [ctypes.c_void_p if star else _SCALARS[kind] for _, kind, star in arguments]
    arrays = [(i, _DTYPES[kind], bool(const)) for i, (const, kind, star) in enumerate(arguments) if star]

    def call(*given: Any) -> Any:
        passed, alive = list(given), []
        for i, dtype, is_input in arrays:
            if (array := given[i]) is None:
                continue
            if is_input:
                alive.append(array := np.ascontiguousarray(array, dtype))
            elif array.dtype != dtype:
                raise TypeError(f"Argument {i} of {name} must hold {dtype}.")
            # The view is the quicker way, and refuses an output that is not contiguous or not writable.
            is_viewable = array.size and (not is_input or array.flags.writeable)
            passed[i] = _address(_view(array)) if is_viewable else array.ctypes.data
        return function(*passed)

    return call


class _Kernels:
    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name not in _declarations():
            raise AttributeError(name)
        setattr(self, name, bound := _bound(name))
        return bound


kernel = _Kernels()
