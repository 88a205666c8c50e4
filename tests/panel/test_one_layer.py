"""The command line, the Kafka step and `KeyedForecaster` give the same numbers."""

import io

import pandas as pd
import pytest
from click.testing import CliRunner

from river_tpmoe import KeyedForecaster, TPMoERegressor
from river_tpmoe.cli import main
from tests.kafka import inline, rig
from tests.kafka.conftest import noida  # noqa: F401

FIELDS = ["prediction", "lower", "upper"]


def test_the_same_rows_give_the_same_numbers(shops, noida, tmp_path):  # noqa: F811
    frame = shops(30).sort_values("ds", kind="stable")
    keyed = KeyedForecaster(seed=0)
    keyed.learn_many(frame)
    expected = keyed.forecast(5)[["prediction", "lower_95", "upper_95"]].to_numpy()

    command = "run - --target y --by unique_id --horizon 5 --output -"
    text = CliRunner().invoke(main, command, frame.to_csv(index=False)).stdout
    written = pd.read_csv(io.StringIO(text))[FIELDS].to_numpy()
    assert written[60:] == pytest.approx(expected, rel=1e-9)

    rows = frame.itertuples(index=False)
    messages = [(key.encode(), {"x": {"ds": str(ds)}, "y": y}) for key, ds, y in rows]
    with rig.Pipeline(noida, tmp_path, partitions=1) as pipeline:
        places = pipeline.send(messages)
        inline.run(pipeline, 59, TPMoERegressor(seed=0), horizon=5)
        found = pipeline.wait_for(pipeline.output, places)
    results = [found[place][0] for place in places]
    assert pd.DataFrame(results)[FIELDS].to_numpy() == pytest.approx(written[:60], rel=1e-9)
    ahead = pd.DataFrame(results[-2]["forecast"] + results[-1]["forecast"])
    # Kafka forecasts with the model that it serves, and the others with a fit to the rows.
    assert ahead[FIELDS].to_numpy() == pytest.approx(expected, rel=0.01)


def test_a_steady_feature_keeps_its_value_in_both(shops):
    frame = shops(20).assign(size=3.0, region=lambda f: f["unique_id"] + "ern")
    keyed = KeyedForecaster(seed=0)
    keyed.learn_many(frame)
    command = "run - --target y --by unique_id --horizon 2 --output -"
    text = CliRunner().invoke(main, command, frame.to_csv(index=False)).stdout
    written = pd.read_csv(io.StringIO(text))["prediction"][40:]
    assert list(written) == pytest.approx(list(keyed.forecast(2)["prediction"]), rel=1e-9)
