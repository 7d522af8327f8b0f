"""What an estimator keeps between calls."""

from dataclasses import dataclass
from functools import cached_property

from sosmix._estimator.fitted import Fitted
from sosmix._estimator.from_rows import fit_rows
from sosmix._estimator.options import Options
from sosmix._estimator.summary import Summary
from sosmix._threads import one_blas_thread


@dataclass(frozen=True, eq=False)
class State:
    """After `partial_fit` the fit is made when it is first asked for, so that a stream pays for only one."""

    options: Options
    summary: Summary | None
    columns: tuple[str, ...] | None
    ready: Fitted | None = None

    @cached_property
    def fitted(self) -> Fitted:
        if self.ready is not None:
            return self.ready
        assert self.summary is not None
        with one_blas_thread():
            return fit_rows(self.summary, None, self.options, self.columns)
