"""A slice of the benchmark of claims."""

import pytest
from claim_kinds.distances import any_order
from claims import KINDS, run


@pytest.mark.parametrize(("seed", "kind"), [*enumerate(KINDS * 2), (12588, any_order)])
def test_no_claim_is_false(seed, kind):
    """The last is a pole far from 0, whose doubtful mass enters the error of TV."""
    assert [outcome for outcome in run(seed, 2000, kind)[1] if outcome.faults or outcome.is_unlucky] == []
