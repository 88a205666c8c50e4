"""Compiled code does not check indices, so loading must."""

import pytest

import river_tpmoe
from river_tpmoe import TPMoERegressor
from tests import streams


@pytest.mark.parametrize("kind", [-1, 3])
def test_a_kind_of_surprise_that_does_not_exist_is_refused(kind):
    model = streams.learn(TPMoERegressor(seed=1), streams.regression(20))
    model._core.learnt.model.experts[0].filter.state.population.particles["chain"]["kind"] = kind
    with pytest.raises(river_tpmoe.CheckpointError, match="chain"):
        river_tpmoe.from_bytes(model.to_bytes())
