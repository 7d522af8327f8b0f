"""The compiled kernels. `kernel.name(...)` calls the C function that is declared as `KERNEL type name(...)`.

An argument `const double *` takes any array of numbers, and `double *` a contiguous one of floats to write into;
likewise `int64_t`. None is a null pointer. Sizes are the caller's to get right. A kernel releases the interpreter's
lock, and its result does not depend on the number of threads.
"""

from __future__ import annotations

import ctypes
import importlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from sosmix._native import build

_MOST_THREADS = 4
"""A kernel's call is too short to share among more."""
_INTERPRETER = (
    "PyObject_GetBuffer",
    "PyBuffer_Release",
    "PyLong_AsLongLong",
    "PyFloat_AsDouble",
    "Py_BuildValue",
    "PyErr_Occurred",
    "PyErr_Clear",
    "PyErr_Format",
    "PyEval_SaveThread",
    "PyEval_RestoreThread",
    "PyObject_CallFunction",
    "Py_DecRef",
    "PyCFunction_NewEx",
)


def _variant() -> str:
    extensions = np.show_config(mode="dicts")["SIMD Extensions"]
    usable = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    return "avx2" if "avx2" in build.VARIANTS and ("X86_V3" in usable or {"AVX2", "FMA3"} <= usable) else "plain"


def thread_count() -> int:
    """OMP_NUM_THREADS lowers it, as joblib and Dask do for their workers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, _MOST_THREADS, int(wanted) if wanted.isdecimal() else cores)


def _scipy_routine(library: str, name: str) -> int:
    """Its address, from SciPy's interface for compiled code."""
    capsule, api = importlib.import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name], ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    return int(pointer(capsule, signature))


def _converted(numbers: Any, dtype: str) -> np.ndarray:
    return np.array(numbers, dtype, order="C")


@cache
def _functions() -> dict[str, Callable[..., Any]]:
    """An installation has built the library. A source tree builds it on first use, and after each change."""
    path = build.FOLDER / build.library_name(variant := _variant())
    if not path.exists():
        path = build.build(variant, build.FOLDER if os.access(build.FOLDER, os.W_OK) else Path(tempfile.mkdtemp()))
    addresses = [ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value for name in _INTERPRETER]
    addresses += map(id, (None, TypeError, _converted))
    interpreter = (ctypes.c_void_p * len(addresses))(*addresses)
    function_of = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int64)(
        ("function_of", ctypes.CDLL(str(path)))
    )
    found = {own.__name__: own for own in takewhile(bool, (function_of(interpreter, i) for i in count()))}
    found["set_threads"](thread_count())
    found["use_lapack"](_scipy_routine("blas", "dgemm"), _scipy_routine("lapack", "dsyevd"))
    return found


class _Kernels:
    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name not in _functions():
            raise AttributeError(name)
        setattr(self, name, function := _functions()[name])
        return function


kernel = _Kernels()
