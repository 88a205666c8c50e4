"""Levels, alarms, forecasts and categories, from the command to the topic and the metrics."""

import math
import random

import pytest

import river_tpmoe
from river_tpmoe.estimators.layout import layout_of
from river_tpmoe.kafka.cache import Entry
from river_tpmoe.kafka.meter import Meter
from river_tpmoe.kafka.results import Results
from tests.kafka import inline, offline, rig

SPIKE = 125


def readings(n_rows):
    rng = random.Random(1)
    for t in range(n_rows):
        shift = rng.choice(["day", "night"])
        load = 10 + 5 * (shift == "day") + rng.gauss(0, 0.3) + 100 * (t == SPIKE)
        yield {"t": t, "shift": shift}, load


def fields(dist):
    interval = dist.interval(0.8)
    return {"prediction": dist.mean, "lower": interval.lower, "upper": interval.upper}


def answer(results, entry, x, y, meter=None):
    result = results.serve(entry, x).result if y is None else results.learn(entry, x, y, None)
    return results.fields(entry, x, y, result, meter or Meter(0.95))


def test_the_results_and_the_metrics_are_those_of_the_estimators(noida, tmp_path):
    rows = list(readings(130))
    envelopes = [{"schema": None, "payload": {"id": "a", **x, "load": y}} for x, y in rows]
    options = [*offline.SMALL_OPTIONS, "--target=load", "--features=t,shift", "--metrics-port=0"]
    options += ["--level=0.8", "--alarms", "--horizon=2", "--delete-on-tombstone"]
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        # Two keys take turns in a cache of one, so the detector is stored and loaded on the way.
        places = pipeline.send([(b"site", value) for value in envelopes[:110]])
        pipeline.send([(b"other", {"t": 0}), (b"other", None), (b"site", b"{")])
        places += pipeline.send([(b"site", value) for value in envelopes[110:]])
        service = pipeline.start(*options, "--max-models=1", "--commit-interval=0.2")
        results = pipeline.wait_for(pipeline.output, places)
        pipeline.wait(lambda: service.lag() == {"0": 0}, "the lag to clear")
        pipeline.wait(lambda: service.metrics()["tpmoe_commit_seconds_count"], "a commit")
        metrics = service.metrics()
        assert service.get("/health") == (200, "ok\n")
        assert "on 127.0.0.1 port" in service.log
        assert service.end() == 0 and "80% interval covers" in service.log

    model = inline.small_model()
    detector = river_tpmoe.TPMoEAnomalyDetector(regressor=model, kind="incident")
    errors, n_covered = [], 0
    for (x, y), place in zip(rows, places, strict=True):
        [result], expected = results[place], fields(model.predict_dist_one(x))
        assert {name: result[name] for name in expected} == pytest.approx(expected)
        assert result["alarm"] is (detector.score_one(x, y) >= 0.5) is (x["t"] == SPIKE)
        detector.learn_one(x, y)
        told = (
            ("high", pytest.approx(detector.incident.expected)) if result["alarm"] else (None, None)
        )
        assert (result.get("reason"), result.get("expected")) == told
        known = {name: x[name] for name in layout_of(model).series}
        ahead = river_tpmoe.TPMoEForecaster(regressor=model).forecast_dist(2, [known] * 2)
        assert result["forecast"] == [pytest.approx(fields(dist)) for dist in ahead]
        errors.append(y - expected["prediction"])
        n_covered += expected["lower"] <= y <= expected["upper"]
    assert max(map(abs, errors[100:SPIKE])) < 2, "the category was not used"

    counts = {"messages": 133, "dead_letters": 1, "skipped": 0, "deleted": 1, "alarms": 1}
    expected = {f"tpmoe_{name}_total": count for name, count in counts.items()} | {
        "tpmoe_absolute_error_sum": sum(map(abs, errors)),
        "tpmoe_squared_error_sum": sum(e * e for e in errors),
        "tpmoe_coverage_sum": n_covered,
        "tpmoe_coverage_count": 130,
        "tpmoe_models_in_memory": 1,
        "tpmoe_healthy": 1,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert metrics["tpmoe_commit_seconds_sum"] > 0


def test_alarms_can_be_turned_on_and_off_for_a_stored_model():
    entry, plain, alarms = Entry(inline.small_model()), inline.small_model(), []
    for x, y in readings(130):
        wanted = 5 <= x["t"] < 20 or x["t"] >= 120
        result = answer(Results(0.95, wanted, 0), entry, x, y)
        assert ("alarm" in result) == wanted
        assert result["prediction"] == pytest.approx(plain.predict_one(x))
        alarms += [x["t"]] * result.get("alarm", False)
        plain.learn_one(x, y)
    assert alarms == [SPIKE]


def test_a_forecast_is_for_the_series_of_its_message():
    entry, levels, rng = Entry(inline.small_model()), {"a": 10, "b": 500}, random.Random(0)
    for t in range(60):
        for name, level in levels.items():
            x, y = {"t": t, "store": name}, level + rng.gauss(0, 1)
            result = answer(Results(0.95, False, 3 * (t == 59)), entry, x, y)
            for step in result.get("forecast", []):
                assert step["prediction"] == pytest.approx(level, abs=10)
    assert len(result["forecast"]) == 3


def test_a_message_without_a_target_has_a_forecast_and_no_alarm():
    entry = Entry(inline.small_model())
    result = answer(Results(0.95, True, 1), entry, {"t": 0}, None)
    assert result.keys() == {"prediction", "lower", "upper", "forecast"}


@pytest.mark.parametrize("text", ["12.5", "2023-02-29"])
def test_a_forgotten_conversion_is_no_category(text):
    entry = Entry(inline.small_model())
    with pytest.raises(TypeError, match="feature 'a'.*reads as"):
        answer(Results(0.95, True, 1), entry, {"a": text}, 1.0)
    assert entry.regressor.n_samples == 0


def test_the_largest_values_are_learnt_scored_and_forecast():
    entry, meter = Entry(inline.small_model()), Meter(0.95)
    for t in range(1, 21):
        answer(Results(0.95, True, 3), entry, {"t": t * 5e288}, (-1) ** t * 1e290, meter)
    assert (entry.model.regressor.n_samples, meter.squared_error) == (20, math.inf)
