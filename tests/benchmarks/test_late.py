import pytest

from benchmarks import late, naive
from river_tpmoe import StudentTMixture


class LastKnown:
    """Predicts the last target that has come, as a regressor and as a forecaster."""

    last = 0.0

    def learn_one(self, x, y):
        assert "due" not in x
        self.last = y

    def predict_dist_one(self, x):
        return StudentTMixture([1], [self.last], [1], [30])

    def forecast(self, horizon, xs):
        return [self.last + 1] * horizon


@pytest.mark.parametrize(("delay", "covered"), [(1, 1.0), (3, 0.0)])
def test_a_prediction_is_scored_as_it_was_given(delay, covered):
    rows = [({"due": i + delay}, float(i)) for i in range(20)]
    variance = (20**2 - 1) / 12
    assert late.replay(LastKnown(), rows, skip=5) == pytest.approx((delay**2 / variance, covered))


def test_forecasts_are_scored_against_the_better_naive_one():
    rows = [({}, float(i)) for i in range(100)]  # the last value is off by 1, 2 and 3
    assert naive.forecast_ratio(LastKnown(), rows, 3) == pytest.approx((0 + 1 + 4) / (1 + 4 + 9))
