"""The files that commands write."""

import io
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO, cast

from sosmix._files import atomic_path
from sosmix._text import printable


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str]) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace an input or another output."""
    read = {_identity(name) for name in inputs} - {None}
    written = set()
    for name in outputs:
        if name is None or name == "-":
            continue
        path = Path(os.path.realpath(name))
        if path.is_dir() or name.endswith(("/", os.sep)):
            raise IsADirectoryError(f"Cannot write {name or 'to an empty name'}: it is a folder. Give a file name.")
        if os.path.exists(name) and not os.path.isfile(name):
            continue  # A pipe or a device.
        if _identity(name) in read or _is_part_of(path, inputs):
            raise ValueError(f"Will not write {name}: it is an input of this command. Choose another name.")
        if path in written:
            raise ValueError(f"Two outputs are both {name}. Give each its own name.")
        if not path.parent.is_dir():
            raise FileNotFoundError(f"Cannot write {name}: its folder does not exist. Create the folder first.")
        if not os.access(path.parent, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise PermissionError(f"Cannot write {name}: permission denied. Choose another place.")
        written.add(path)


def _is_part_of(path: Path, inputs: Sequence[str]) -> bool:
    """Whether it is a Parquet file in a folder that is read."""
    if not path.is_file() or not any(path.is_relative_to(os.path.realpath(name)) for name in inputs if name != "-"):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _identity(name: str) -> tuple[int, int] | None:
    """The same for all names and links of a regular file, and for standard input if redirected from it."""
    try:
        status = os.fstat(0) if name == "-" else os.stat(name)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


@contextmanager
def text_output(name: str) -> Iterator[TextIO]:
    """UTF-8 text for a file, which appears only when complete, or for standard output."""
    if name != "-":
        with atomic_path(name) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            yield file
    elif sys.stdout.isatty():
        yield cast(TextIO, _Screen())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors, newline="")
        yield sys.stdout


class _Screen(io.TextIOBase):
    """Shows the control characters in users' text, which a terminal would obey."""

    def write(self, text: str) -> int:
        return sys.stdout.write("\n".join(map(printable, text.split("\n"))))
