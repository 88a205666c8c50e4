"""Text as a category."""

import enum

import numpy as np
import pandas as pd
import pytest
from river import evaluate, metrics

import river_tpmoe
from river_tpmoe import TPMoERegressor
from river_tpmoe.inputs import categories
from tests import streams

pytestmark = pytest.mark.filterwarnings("error")


def small(**options):
    return TPMoERegressor(seed=1, n_particles=8, **options)


def cities(n, n_levels=20, seed=0):
    """Each level shifts the target by about 10; the noise is 1."""
    rng = np.random.default_rng(seed)
    effects, levels, x = (
        rng.normal(0, 10, n_levels),
        rng.integers(n_levels, size=n),
        rng.normal(size=n),
    )
    y = effects[levels] + 3 * x + rng.normal(size=n)
    return [({"city": f"c{k}", "x": a}, b) for k, a, b in zip(levels, x, y, strict=True)]


@pytest.mark.parametrize(("memory", "limit"), [(4096, 1.25), (0, 2)])
def test_levels_are_learnt_with_no_encoder(memory, limit):
    stream = cities(1000)
    model = streams.learn(small(memory=memory), stream[:700])
    assert evaluate.progressive_val_score(stream[700:], model, metrics.RMSE()).get() < limit


def test_levels_interact_with_numbers():
    rng = np.random.default_rng(0)
    kinds, x = rng.integers(3, size=1200), rng.normal(size=1200)
    y = (kinds - 1) * x + rng.normal(0, 0.1, 1200)
    stream = [({"kind": "abc"[k], "x": a}, b) for k, a, b in zip(kinds, x, y, strict=True)]
    assert streams.rmse(streams.errors(small(), stream)[800:]) < 0.15


@pytest.mark.parametrize("memory", [4096, 0])
def test_a_new_or_missing_level_gets_a_wider_interval(memory):
    models = [streams.learn(TPMoERegressor(seed=s, memory=memory), cities(800)) for s in range(5)]

    def widths(city):
        return [m.predict_one({"city": city, "x": 0}, with_interval=True).width for m in models]

    assert max(widths("c3")) < 10
    for level in "never seen", None, " ":
        assert min(widths(level)) > 20 and np.median(widths(level)) < 100


@pytest.fixture
def room(monkeypatch):
    """Little room for levels that never come again, so that it is quickly full."""
    monkeypatch.setattr(categories, "_FIRST_ROOM", 512)
    return 512


def test_identifiers_do_no_harm_and_take_bounded_room(room):
    plain = streams.regression(3 * room + 300)
    tagged = [({**x, "id": f"order-{i}"}, y) for i, (x, y) in enumerate(plain)]
    model, untagged, first = small(memory=512), small(memory=512), 2 * room + 300
    errors = streams.errors(model, tagged[:first])
    expected = streams.errors(untagged, plain[:first])
    assert streams.rmse(errors[300:]) < 1.05 * streams.rmse(expected[300:])
    extra = len(model.to_bytes()) - len(untagged.to_bytes())
    streams.learn(model, tagged[first:])
    streams.learn(untagged, plain[first:])
    assert len(model.to_bytes()) - len(untagged.to_bytes()) < 1.15 * extra


def test_common_levels_outlast_a_flood_of_rare_ones(monkeypatch):
    monkeypatch.setattr(categories, "MOST_LEVELS", 64)
    picks = np.random.default_rng(0).integers(12, size=1500).tolist()
    rows = [
        ({"city": "abc"[k] if k < 3 else f"once-{i}"}, 50.0 * (k + 1) * (k < 3))
        for i, k in enumerate(picks)
    ]
    model = streams.learn(small(memory=64), rows)
    assert [model.predict_one({"city": c}) for c in "abc"] == pytest.approx([50, 100, 150], rel=0.1)


def test_an_effect_outlasts_its_rows_though_the_levels_come_in_long_rounds(room):
    rng = np.random.default_rng(0)
    means = rng.normal(100, 20, 3 * room).tolist()
    rounds = [
        ({"item": f"item {i}"}, mean + rng.normal())
        for _ in range(4)
        for i, mean in enumerate(means)
    ]
    model = small(memory=256)
    assert streams.rmse(streams.errors(model, rounds)[-len(means) :]) < 2.5
    twin = river_tpmoe.from_bytes(model.to_bytes())
    assert (
        streams.errors(twin, rounds[:200]).tolist() == streams.errors(model, rounds[:200]).tolist()
    )


def test_texts_with_the_same_short_hash_are_two_levels():
    names = ["store 2467", "store 7248"]
    picks = np.random.default_rng(0).integers(2, size=100).tolist()
    model = streams.learn(small(), [({"store": names[k]}, 10 + 90 * k) for k in picks])
    assert [model.predict_one({"store": n}) for n in names] == pytest.approx([10, 100], abs=2)


@pytest.mark.parametrize("place", [0, 1, 5, 200])
def test_one_vast_target_does_not_spoil_the_levels(place):
    stream = cities(900)
    stream[place] = stream[place][0], 1e100
    assert streams.rmse(streams.errors(small(), stream)[600:]) < 1.6


def test_the_units_of_the_target_do_not_matter():
    stream = cities(120)
    scaled = [(x, 1e9 + 1e6 * y) for x, y in stream]
    expected = streams.errors(small(), stream)[2:]
    assert streams.errors(small(), scaled)[2:] / 1e6 == pytest.approx(expected, abs=1e-3)


def test_a_category_that_comes_late_resumes_exactly():
    stream = [({"x": x["x"]} if i < 100 else x, y) for i, (x, y) in enumerate(cities(400))]
    model = streams.learn(small(), stream[:103])
    resumed = river_tpmoe.from_bytes(model.to_bytes())
    errors = streams.errors(model, stream[103:])
    assert (streams.errors(resumed, stream[103:]) == errors).all()
    assert streams.rmse(errors[-80:]) < 3


@pytest.mark.parametrize(
    "text",
    ["3", " -1.5e3 ", "1,234.5", "1.234,5", "12%", "$5", "NaN", "2024-01-31", "31/01/2024"]
    + ["2024-01-31T10:00:00+01:00", "2024-01", "10:30", "5 Jan 2024", "January 5th, 2024"],
)
def test_text_that_reads_as_a_number_or_a_date_is_refused_unless_it_joins_a_category(text):
    model = small()
    for call in (model.predict_one, lambda x: model.learn_one(x, 1.0)):
        with pytest.raises(TypeError, match="'size'.*reads as a (number|date)"):
            call({"size": text})
    model.learn_one({"size": "large"}, 1.0)
    model.learn_one({"size": text}, 2.0)
    assert model.n_samples == 2


class Colour(enum.StrEnum):
    RED = "red"


@pytest.mark.parametrize(
    "text",
    ["May", "Monday", "None", "A1", "1st", "10-20", "v1.2", "10.0.0.1", "\ud800", Colour.RED],
)
def test_other_text_is_a_level(text):
    model = streams.learn(small(), [({"k": text}, 9.0), ({"k": "other"}, 1.0)] * 20)
    assert model.predict_one({"k": str(text)}) == pytest.approx(9, abs=0.5)


@pytest.mark.parametrize(
    ("x", "message"), [({"x": "low"}, "'x'.*number"), ({"city": 3}, "'city'.*text")]
)
def test_a_feature_keeps_its_kind(x, message):
    model = streams.learn(small(), cities(20))
    before = model.to_bytes()
    with pytest.raises(TypeError, match=message):
        model.learn_one({"new": "a", **x}, 1.0)
    assert model.to_bytes() == before


@pytest.mark.parametrize("dtype", ["object", "category", "string"])
def test_dataframes(dtype):
    stream = cities(60)
    stream[30][0]["city"] = None
    X = pd.DataFrame([x for x, _ in stream]).astype({"city": dtype})
    many, one = small(), streams.learn(small(), stream)
    many.learn_many(X, pd.Series([y for _, y in stream]))
    assert many.to_bytes() == one.to_bytes()


@pytest.mark.parametrize("placeholder", ["NA", "?", " null"])
def test_a_placeholder_does_not_make_a_category(placeholder):
    model = TPMoERegressor(n_particles=1)
    model.learn_one({"size": placeholder}, 1.0)
    with pytest.raises(TypeError, match="'size'.*reads as a number"):
        model.learn_one({"size": "3.5"}, 1.0)
