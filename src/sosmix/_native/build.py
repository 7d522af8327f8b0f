"""Compiles the C files of this folder into one library. The installer runs this file alone, without NumPy."""

from __future__ import annotations

import hashlib
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ("-O2", "-ftree-vectorize", "-std=gnu11", "-fno-math-errno", "-fvisibility=hidden", "-Wno-psabi", "-shared")
_POSIX_FLAGS = () if os.name == "nt" else ("-fPIC", "-pthread")
VARIANTS: dict[str, tuple[str, ...]] = {"plain": ()}
"""A wheel has them all, since it may run on another processor than the one that built it."""
if platform.machine().lower() in ("x86_64", "amd64"):
    VARIANTS["avx2"] = ("-mavx2", "-mfma")
_LETTERS = {"void": "v", "int64_t": "n", "double": "x"}
_ARRAY_LETTERS = {"const int64_t *": "i", "const double *": "d", "int64_t *": "I", "double *": "D"}


def sources() -> dict[str, str]:
    return {path.name: path.read_text(encoding="utf-8") for path in sorted(FOLDER.glob("*.[ch]"))}


def _table_of_kernels() -> str:
    """The source that calls.h describes."""
    lines, rows = ['#include "calls.h"'], []
    for result, name, declared in re.findall(r"^KERNEL (\w+) (\w+)\(([^)]*)\)", "".join(sources().values()), re.M):
        kinds = [kind.strip() for kind in re.findall(r"((?:const )?(?:double|int64_t) \*?)\w+", declared)]
        letters, own = "".join((_LETTERS | _ARRAY_LETTERS)[kind] for kind in kinds), _LETTERS[result]
        given = ", ".join(f"given[{i}].{_LETTERS.get(kind, 'array')}" for i, kind in enumerate(kinds))
        call = f"{name}({given})" if result == "void" else f"result->{own} = {name}({given})"
        lines.append(f"{result} {name}({declared});")
        lines.append(f"static void run_{name}(const Value *given, Value *result) {{ {call}; }}")
        rows.append(f'{{{{"{name}"}}, "{letters}", \'{own}\', run_{name}}},')
    return "\n".join([*lines, "Entrance entrances[] = {", *rows, "{{0}}};\n"])


def library_name(variant: str) -> str:
    """It changes with the sources, so a stale library is never loaded."""
    digest = hashlib.sha256(repr((sources(), _FLAGS, VARIANTS[variant])).encode()).hexdigest()[:12]
    return f"kernels-{variant}-{digest}.{'dll' if os.name == 'nt' else 'so'}"


def compiler() -> list[str] | None:
    """The system's, which must be GCC or Clang; else the Clang in the package ziglang."""
    if given := os.environ.get("CC"):
        return shlex.split(given)
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name) and subprocess.run([name, "--version"], capture_output=True).returncode == 0:
            return [name]
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"] if importlib.util.find_spec("ziglang") else None


def build(variant: str, folder: Path) -> Path:
    """The library in `folder`, in place of any older one."""
    if (command := compiler()) is None:
        raise RuntimeError("sosmix needs a C compiler to build its kernels. Run `pip install ziglang`, and try again.")
    target, files = folder / library_name(variant), [str(path) for path in sorted(FOLDER.glob("*.c"))]
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        made, table = Path(scratch, target.name), Path(scratch, "entrances.c")
        table.write_text(_table_of_kernels(), encoding="utf-8")
        flags = [*_FLAGS, *_POSIX_FLAGS, *VARIANTS[variant], f"-I{FOLDER}", str(table)]
        done = subprocess.run([*command, *flags, *files, "-o", str(made), "-lm"], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{command[0]} could not build sosmix's kernels. Set CC to GCC or Clang.\n{done.stderr}")
        os.replace(made, target)
    for stale in set(folder.glob(f"kernels-{variant}-*")) - {target}:
        stale.unlink(missing_ok=True)
    return target
