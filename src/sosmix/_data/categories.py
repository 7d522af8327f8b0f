"""Categories as codes: 0 for the first, 1 for the second, and NaN for a missing cell."""

import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sosmix._data.arrays import is_absent, is_dask, with_nan
from sosmix._text import folded
from sosmix._types import Array

Category: TypeAlias = str | int | float | bool
MOST_CATEGORIES = 200


def as_category(value: Any) -> Category:
    """A JSON value."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, int | float) else str(value).strip()


def key_of(category: Category) -> str:
    """Equal for a number and for its spelling in a file."""
    text = str(category)
    if text.lower() in ("true", "false"):
        return text.lower()
    whole, point, decimals = text.partition(".")
    return whole if point and whole.lstrip("-").isdecimal() and not decimals.strip("0") else text


def level_of(category: Category) -> str:
    """Equal for spellings that differ only in case, blanks or Unicode form too."""
    return folded(key_of(category))


def in_order(found: Iterable[Category], column: int) -> tuple[Category, ...]:
    """One spelling for each level: a number, or else in lower case and composed if there is such a one.

    They are sorted, unless they come as a tuple, whose first spellings count.
    """
    spellings = sorted(found, key=lambda category: (not isinstance(category, str), category))
    spellings = list(found[::-1]) if isinstance(found, tuple) else spellings
    chosen = {level_of(category): category for category in spellings}.values()
    distinct = tuple(sorted(chosen, key=lambda category: (isinstance(category, str), category)))
    distinct = tuple(sorted(distinct, key=found.index)) if isinstance(found, tuple) else distinct
    if not distinct:
        raise ValueError(f"There is no value in column {column + 1}. Leave that column out.")
    if len(distinct) > MOST_CATEGORIES:
        raise ValueError(
            f"There are more than {MOST_CATEGORIES} categories in column {column + 1}. Merge the rare ones, or leave "
            f"that column out. If it holds numbers written as text, as {str(distinct[0])[:20]!r} may be, convert them."
        )
    return distinct


def note_on_spellings(found: Iterable[Category], name: str) -> str | None:
    """If two that differ in case are one level. That is wrong for genotypes such as AA and Aa."""
    first: dict[str, str] = {}
    for text in sorted({unicodedata.normalize("NFKC", key_of(category)) for category in found}):
        if (other := first.setdefault(level_of(text), text)).split() != text.split():
            return (
                f"In {name}, spellings such as {other[:40]!r} and {text[:40]!r} count as one category. If they differ "
                "in meaning, rename them."
            )
    return None


def columns_of(X: Any) -> list[Any]:
    """Of a frame, an array or a list of rows, each with its own type."""
    if hasattr(X, "iloc"):
        return [X] if X.ndim == 1 else [X.iloc[:, j] for j in range(X.shape[1])]
    rows = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    if rows.ndim not in (1, 2):
        raise ValueError(f"The data must have shape (N, n) or (N,), not {rows.shape}. Give one row per sample.")
    return [rows] if rows.ndim == 1 else list(rows.T)


def columns_with_words(X: Any) -> list[bool]:
    """Which columns hold categories: those of that type in a frame, and those with text that is no number."""
    if is_dask(X):
        kinds = X.dtypes if hasattr(X, "columns") else [X.dtype]
        return [kind.kind in "OUS" for kind in kinds]
    if getattr(getattr(X, "dtype", None), "kind", "O") not in "OUS":
        return []
    try:
        columns = columns_of(X)
    except (TypeError, ValueError):  # The validation words that better.
        return []
    return [
        column.dtype.name == "category" or (column.dtype.kind in "OUS" and _has_words(column)) for column in columns
    ]


def _has_words(column: Any) -> bool:
    """Numbers with a stray word among them are a mistake to report, and no categories."""
    texts = {value.strip() for value in _entries(column) if isinstance(value, str)} - {""}
    words = sum(not _is_number(text) for text in texts)
    return bool(words) and 2 * words >= len(set(map(str, categories_in(column))))


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _entries(column: Any) -> list[Any]:
    return column.tolist()  # A masked cell becomes None.


def categories_in(column: Any) -> set[Category]:
    return {as_category(value) for value in set(_entries(column)) if not is_absent(value)} - {""}


def codes_of(entries: Sequence[Any], categories: Sequence[Category], unseen: Callable[[int], None]) -> Array:
    """`unseen` is called with the first row whose entry is none of the categories. Such entries count as missing."""
    known = {key_of(category): float(code) for code, category in enumerate(categories)} | {"": np.nan}
    alike = {level_of(category): float(code) for code, category in enumerate(categories)}
    given = {value: as_category(value) for value in set(entries) if not is_absent(value)}
    codes = {value: known.get(key_of(own), alike.get(level_of(own), -1.0)) for value, own in given.items()}
    found = np.array([codes.get(value, np.nan) for value in entries])
    for row in np.flatnonzero(found < 0)[:1]:
        unseen(int(row))
    return np.where(found < 0, np.nan, found)


def coded(X: Any, categories: Mapping[int, Sequence[Category]], *, is_strict: bool = True) -> Array:
    """Shape (N, n), with codes in the columns that have categories. An unseen one is refused, or else is missing."""

    def codes(j: int, entries: list[Any]) -> Array:
        def unseen(row: int) -> None:
            start = f"The category {str(entries[row])!r} in row {row}, column {j + 1} was not seen in the fit"
            if is_strict:
                raise ValueError(f"{start}. Correct it, or make the cell missing.")
            warnings.warn(f"{start}, so it counts as missing.", stacklevel=2)

        return codes_of(entries, categories[j], unseen)

    columns = enumerate(columns_of(X))
    return np.column_stack(
        [codes(j, _entries(own)) if j in categories else np.asarray(with_nan(own)) for j, own in columns]
    )


def named(rows: Array, categories: Mapping[int, Sequence[Category]]) -> Array:
    """The reverse, for rows without gaps. It has the type object if any category is no number."""
    is_text = any(isinstance(category, str | bool) for own in categories.values() for category in own)
    result = rows.astype(object if is_text else float, copy=bool(categories))
    for j, own in categories.items():
        result[:, j] = np.array(own, dtype=object)[rows[:, j].astype(np.intp)]
    return result


def known_classes(labels: Collection[Category], note: Callable[[str], None]) -> tuple[Category, ...]:
    """In order. Beside two or more whole numbers from 0, −1 marks a row without a label, as in scikit-learn."""
    others = [label for label in labels if label != -1]
    if 1 < len(others) < len(labels) and all(isinstance(label, int) and label >= 0 for label in others):
        note("The label -1 marks rows without a class. If it is a class, give it another name.")
        labels = others
    if not labels:
        raise ValueError("No row has a label. Give the class of some rows, or look for clusters.")
    if len(labels) > MOST_CATEGORIES or any(isinstance(label, float) for label in labels):
        raise ValueError(
            f"Unknown label type: the labels look like continuous values. Give up to {MOST_CATEGORIES} words or whole "
            "numbers."
        )
    return in_order(labels, 0)
