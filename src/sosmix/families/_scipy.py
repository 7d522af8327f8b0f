"""SciPy's distributions, loaded on first use: they take longer to import than a small fit takes to run."""

from typing import Any


def frozen(name: str, *arguments: Any, **named: Any) -> Any:
    from scipy import stats

    return getattr(stats, name)(*arguments, **named)
