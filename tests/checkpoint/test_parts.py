"""A checkpoint's named parts. One that this release cannot use is rebuilt from the rows."""

import pytest

import river_tpmoe
from river_tpmoe import TPMoERegressor
from river_tpmoe.ensemble.combiner import Combiner
from river_tpmoe.experts.linear import Linear
from river_tpmoe.experts.neighbours.expert import Neighbours
from river_tpmoe.experts.particles.expert import Particles
from tests.stored import streams
from tests.streams import errors, learn, rmse

STREAMS = {"table": streams.regression(500, 4), "stores": streams.sales(170)}


@pytest.fixture(scope="module", params=STREAMS)
def stored(request):
    """A checkpoint, the rows after it, and the RMSE on those of the model that was not stopped."""
    rows = STREAMS[request.param]
    model = learn(TPMoERegressor(seed=1), rows[:400])
    return model.to_bytes(), rows[400:], rmse(errors(model, rows[400:]))


def with_unreadable(data, part):
    """A checkpoint in which one part has arrays that this release does not know."""
    model = river_tpmoe.from_bytes(data)
    snapshot = model._snapshot()
    arrays = {name + "?" * name.startswith(part): a for name, a in snapshot.arrays.items()}
    model._snapshot = lambda: snapshot._replace(arrays=arrays)
    return model.to_bytes()


@pytest.mark.parametrize("part", [Particles, Neighbours, Linear, Combiner], ids=lambda p: p.name)
def test_a_part_of_another_version_is_rebuilt(stored, part, monkeypatch):
    data, rest, uninterrupted = stored
    intact = errors(river_tpmoe.from_bytes(data), rest)
    foreign = with_unreadable(data, part.name)
    with pytest.raises(river_tpmoe.CheckpointError, match="content is invalid"):
        river_tpmoe.from_bytes(foreign)
    monkeypatch.setattr(part, "version", part.version + 1)
    model = river_tpmoe.from_bytes(foreign)
    assert model.n_samples == 400
    twin = river_tpmoe.from_bytes(model.to_bytes())
    rebuilt = errors(model, rest)
    assert rmse(intact) == uninterrupted
    assert rebuilt.tolist() != intact.tolist()
    assert rmse(rebuilt) < 1.25 * uninterrupted
    assert errors(twin, rest).tolist() == rebuilt.tolist()
