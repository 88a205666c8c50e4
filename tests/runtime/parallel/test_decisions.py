"""How many processes, and which ranges: on made-up measurements."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from river_tpmoe.runtime.parallel import cores, governor
from river_tpmoe.runtime.parallel.governor import Governor
from river_tpmoe.runtime.parallel.shares import Shares
from tests.runtime.parallel import toys


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(governor, "usable_cores", lambda: 8)


def simulate(calls, speed_up=lambda call, processes: processes):
    """Return the processes used for each call of the given work, and the time that all took."""
    automatic = Governor(None, 10_000_000)
    used, elapsed = [], 0.0
    for call, work in enumerate(calls):
        used.append(automatic.processes)
        wall = work if used[-1] == 1 else work / speed_up(call, used[-1])
        automatic.record(work, None if used[-1] == 1 else wall)
        elapsed += wall
    return np.array(used), elapsed


@pytest.mark.parametrize(
    "calls",
    [
        [2e-3] * 50_000,
        [20.0, 10.0] + [3e-4] * 500 + [5.0] + [3e-4] * 500,
        ([3e-4] * 30 + [0.05]) * 1000,
        ([3e-4] * 1000 + [5e-3] * 64) * 50,
        [5e-3] * 200,
    ],
    ids=["light", "compilations", "a rare heavy task", "bursts", "heavy but brief"],
)
def test_work_that_does_not_repay_a_start_stays_in_process(eight_cores, calls):
    assert simulate(calls)[0].max() == 1


@pytest.mark.parametrize(("work", "processes"), [(3e-3, 2), (5.5e-3, 4), (0.1, 8)])
def test_lasting_heavy_work_gets_the_processes_that_it_can_feed(eight_cores, work, processes):
    used, _ = simulate([work] * 3000)
    assert set(used[1500:]) == {processes}


@pytest.mark.parametrize("speed_up", [0.2, 0.5, 0.9])
def test_a_pool_that_does_not_pay_costs_under_five_percent(eight_cores, speed_up):
    used, elapsed = simulate([5e-3] * 20_000, lambda call, processes: speed_up)
    assert used.max() > 1
    assert elapsed < 1.05 * 5e-3 * 20_000


def test_the_pool_is_tried_again_once_the_cores_are_free(eight_cores):
    used, _ = simulate([5e-3] * 20_000, lambda call, processes: 0.8 if call < 3000 else 2.0)
    assert (used[:3000] == 1).mean() > 0.9 and used[-5000:].min() > 1


def test_the_pool_is_left_when_the_work_becomes_light(eight_cores):
    used, _ = simulate([5e-3] * 1000 + [1e-4] * 100)
    assert used[999] > 1 and used[-1] == 1


def test_a_resized_workspace_remembers_that_the_pool_pays(eight_cores):
    workspace = toys.make(None)
    for _ in range(2000):
        workspace._governor.record(3e-3)
    assert workspace.resized(toys.layout(50))._governor.processes == 2


@pytest.mark.parametrize(
    ("n_jobs", "processes"), [(1, 1), (6, 6), (999, 8), (-1, 8), (-2, 7), (-99, 1)]
)
def test_explicit_jobs_ignore_the_measurements(eight_cores, n_jobs, processes):
    fixed = Governor(n_jobs, 0)
    for _ in range(1000):
        fixed.record(1.0, 10.0)
    assert fixed.processes == processes


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/", {"cpu.max": "max 100000"}, []),
        ("0::/", {"cpu.max": "250000 100000"}, [2]),
        ("0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "max 100000"}, [3]),
        ("2:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, []),
        (
            "3:cpuset:/x\n2:cpu,cpuacct:/docker/1f",
            {"cpu/cpu.cfs_quota_us": "500", "cpu/cpu.cfs_period_us": "1000"},
            [0],
        ),
        ("", {}, []),
    ],
)
def test_cgroup_quotas(tmp_path, groups, files, quotas):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text and text + "\n")
    assert list(cores.cgroup_quotas(tmp_path)) == quotas


@pytest.mark.parametrize(("quotas", "usable"), [([], 4), ([16, 3], 3), ([0], 1)])
def test_the_tightest_of_affinity_and_quotas_binds(monkeypatch, quotas, usable):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 2, 4, 6}, raising=False)
    monkeypatch.setattr(cores, "cgroup_quotas", lambda root: quotas)
    assert cores.usable_cores() == usable


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(
    st.lists(st.floats(0, 100), min_size=1, max_size=9), st.integers(0, 500), st.integers(0, 200)
)
def test_ranges_are_a_partition_with_none_empty(durations, spare_items, rounds):
    shares, n_items = Shares(len(durations)), len(durations) + spare_items
    for _ in range(rounds):
        shares.rebalance(durations)
    ranges = [range(*span) for span in shares.ranges(n_items)]
    assert len(ranges) == len(durations) and all(ranges)
    assert [item for span in ranges for item in span] == list(range(n_items))


def test_ranges_even_out_uneven_items_and_then_stay():
    costs, shares, history = np.linspace(1, 9, 300), Shares(3), []
    for _ in range(200):
        history.append(shares.ranges(len(costs)))
        durations = [costs[start:stop].sum() for start, stop in history[-1]]
        shares.rebalance(durations)
    assert max(durations) < 1.02 * costs.sum() / 3
    assert np.ptp(history[-50:], axis=0).max() <= 1
