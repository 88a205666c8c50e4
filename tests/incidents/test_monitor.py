"""The incident logic on long streams, with a known mean in place of the regressor."""

import numpy as np
import pytest

from river_tpmoe.incidents.monitor import Monitor


def noise(n, seed=1):
    return np.random.default_rng(seed).normal(size=n)


def follow(targets, predictions=0.0):
    monitor, alarms = Monitor(), []
    for row, pair in enumerate(np.column_stack(np.broadcast_arrays(targets, predictions)).tolist()):
        before, monitor = monitor, monitor.after(*pair)
        if monitor.quiet and not before.quiet:
            assert 0.5 <= before.step(*pair)[0] < 1
            alarms.append(row)
    return alarms, monitor


def test_steady_noise_is_quiet_and_the_state_stops_growing():
    alarms, monitor = follow(noise(8192))
    assert len(alarms) <= 1
    later = monitor
    for y in noise(32, seed=2).tolist():
        later = later.after(y, 0.0)
    arrays = later.to_arrays()
    assert [a.shape for a in arrays.values()] == [a.shape for a in monitor.to_arrays().values()]
    assert sum(array.nbytes for array in arrays.values()) < 130_000
    assert Monitor.from_arrays(arrays).step(5.0, 0.0)[0] == later.step(5.0, 0.0)[0]


def test_a_spike_alarms_until_it_recurs_and_again_when_it_is_of_another_kind():
    y = noise(1300)
    y[[150, 330, 440, 700, 810, 1010]] = 11, 12, 10, 12, 11, 12
    y[1200] = -12
    assert follow(y)[0] in ([150, 1200], [150, 330, 1200])


def test_a_vast_outlier_does_not_hide_a_later_spike():
    y = noise(600)
    y[[250, 550]] = 1e30, 10
    assert follow(y)[0] == [250, 550]


def test_a_record_that_was_predicted_is_no_incident():
    expected = noise(400, seed=2)
    expected[300] = 40
    y = expected + noise(400)
    assert (follow(y, expected)[0], follow(y)[0]) == ([], [300])


def test_a_sensor_that_stays_stuck_alarms_once():
    y = noise(900)
    y[250:] = y[249]
    [alarm] = follow(y)[0]
    assert 250 < alarm < 270


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_a_constant_is_quiet_until_it_moves(level):
    assert follow(level + (np.arange(220) >= 200), level)[0] == [200]


@pytest.mark.parametrize(("scale", "shift"), [(1e-300, 0), (1e288, 0), (-3, 1e9)])
def test_units_do_not_matter(scale, shift):
    y = noise(330) + 3 * (np.arange(330) >= 300)
    assert follow(scale * y + shift, shift)[0] == follow(y)[0] != []


@pytest.mark.parametrize(
    ("name", "wrong"),
    [("n_rows", 7), ("quiet", -1), ("grain", -1), ("ranks", 0), ("maxima", np.inf)],
)
def test_a_state_that_no_watch_can_have_is_refused(name, wrong):
    arrays = follow(noise(40))[1].to_arrays()
    arrays[f"watch.{name}"] = np.full_like(arrays[f"watch.{name}"], wrong)
    with pytest.raises(ValueError, match="bad"):
        Monitor.from_arrays(arrays)
