"""How many processes."""

import os

import pytest

from river_tpmoe.runtime.parallel import cores


@pytest.mark.parametrize(
    ("n_jobs", "processes"), [(1, 1), (6, 6), (999, 8), (-1, 8), (-2, 7), (-99, 1)]
)
@pytest.mark.parametrize("worth", [0, 100])
def test_a_number_of_jobs_is_kept_whatever_the_work(monkeypatch, n_jobs, worth, processes):
    monkeypatch.setattr(cores, "usable_cores", lambda: 8)
    assert cores.count_processes(n_jobs, worth) == processes


@pytest.mark.parametrize(
    ("usable", "worth", "processes"), [(8, 0, 1), (8, 1, 1), (8, 3, 3), (8, 100, 4), (2, 3, 2)]
)
def test_the_default_follows_the_work_up_to_four_cores(monkeypatch, usable, worth, processes):
    monkeypatch.setattr(cores, "usable_cores", lambda: usable)
    assert cores.count_processes(None, worth) == processes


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
