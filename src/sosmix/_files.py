"""Atomic writes and the versioned JSON envelope of saved files."""

import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

PathLike: TypeAlias = str | os.PathLike[str]
_Loaded = TypeVar("_Loaded")
_scratch: set[Path] = set()


@contextmanager
def as_scratch(path: Path) -> Iterator[Path]:
    """A file or a folder that is removed when the block ends, or by `remove_scratch`."""
    _scratch.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _scratch.discard(path)


def remove_scratch() -> None:
    """For a process that must end without leaving its blocks."""
    for path in list(_scratch):
        _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes."""
    if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
        yield Path(path)  # A pipe or a device must be written to, never replaced.
        return
    final = Path(os.path.realpath(path))
    if final.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create the folder first.")
    with as_scratch(final.with_name(f".{os.urandom(6).hex()}{final.suffix}")) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if final.exists():
            shutil.copymode(final, scratch)
        scratch.replace(final)


def save_document(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    """Write `content` as a sosmix file of the given kind and format version."""
    text = json.dumps({"format": f"sosmix.{kind}", "version": version, **content}, allow_nan=False)
    with atomic_path(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def load_document(
    path: PathLike,
    kind: str,
    newest: int,
    build: Callable[[dict[str, Any]], _Loaded],
    others: Sequence[tuple[str, int]] = (),
) -> _Loaded:
    """Read a sosmix file and `build` its object; any damage becomes one clear ValueError.

    `others` are further kinds that `build` takes, each with its newest version.
    """
    remedy = "Restore it from a copy, or save it again."
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or not a sosmix {kind} file: it is not valid JSON. {remedy}") from error
    found = document.get("format") if isinstance(document, dict) else None
    kind, newest = next((other for other in others if found == f"sosmix.{other[0]}"), (kind, newest))
    if found != f"sosmix.{kind}":
        holds = f"holds {_short(repr(found))}" if isinstance(found, str) else "has no sosmix format mark"
        raise ValueError(f"{path} is not a sosmix {kind} file: it {holds}. Give a saved {kind} file.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format version is {_short(repr(version))}. {remedy}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {_short(str(version))}, newer than this sosmix reads ({newest}). "
            "Upgrade sosmix."
        )
    try:
        return build(document)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing. {remedy}") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path} cannot be loaded: {_short(str(error).rstrip('.'), 200)}. {remedy}") from error


def _short(text: str, most: int = 40) -> str:
    """A message may quote a damaged file, but never at length."""
    line = text.partition("\n")[0]
    return line if len(line) <= most else line[: most - 3] + "..."
