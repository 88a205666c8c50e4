import collections

import numpy as np
import pytest

from benchmarks import naive, traits
from benchmarks.generator import bases, clocks, features, layout, target
from benchmarks.generator.draft import Draft


@pytest.fixture(scope="module")
def sample():
    return [traits.stream(seed) for seed in range(300)]


def draft(*applied, base=bases.regression):
    table = Draft(np.random.default_rng(1), base, 400)
    for trait in applied:
        trait(table)
    return table


def test_a_seed_gives_one_stream(sample):
    assert traits.stream(7) == sample[7] != sample[8]


def test_every_base_and_trait_comes_up(sample):
    assert {one.base for one in sample} == {base.__name__ for base in bases.BASES}
    assert {name for one in sample for name in one.traits} == {t.__name__ for t in traits.TRAITS}
    assert {len(one.traits) for one in sample} == {1, 2, 3, 4}


def test_every_stream_can_be_learnt_and_scored(sample, check_acceptable):
    for one in sample:
        assert 300 <= len(one.rows) <= 600
        check_acceptable(one.rows)
        assert 0 < naive.naive_mse(one.rows) < np.inf


@pytest.mark.parametrize("base", [bases.regression, bases.random_walk], ids=lambda b: b.__name__)
@pytest.mark.parametrize("trait", traits.TRAITS, ids=lambda trait: trait.__name__)
def test_a_trait_changes_the_rows_but_not_their_number(trait, base):
    rows = draft(trait, base=base).rows()
    assert len(rows) == 400 and rows != draft(base=base).rows()


def test_the_targets_traits_are_what_they_say():
    capped, counts = draft(target.cap).y, draft(target.counts).y
    assert np.mean(capped == capped.max()) >= 0.05
    assert (counts == counts.round()).all() and counts.min() >= 0
    assert np.mean(draft(target.many_zeros).y == 0) >= 0.3
    assert np.ptp(draft(target.idle_start).y[:20]) == 0
    grown, fallen = draft(target.fast_growth).y, draft(target.collapse).y
    assert grown[-40:].mean() > 10 * grown[:40].mean() > 0
    assert 0 < fallen[-40:].mean() < 0.2 * fallen[:40].mean()


def test_a_glitch_is_in_the_feature_alone():
    table = draft(features.glitch)
    assert 1 <= np.sum(table.columns["x0"] == 9999) <= 4
    assert table.y.tolist() == draft().y.tolist()


@pytest.mark.parametrize("trait", [layout.interleaved_series, layout.series_in_blocks])
def test_series_share_their_times_and_each_moves_forward(trait):
    times = collections.defaultdict(list)
    for x, _ in draft(trait, clocks.integer_dates).rows():
        times[x["site"]].append(x["date"])
    first, *others = times.values()
    assert first == sorted(set(first))
    assert others and all(other == first[: len(other)] for other in others)


def test_sorting_keeps_each_row_whole():
    before, after = draft().rows(), draft(layout.sorted_by_feature).rows()
    before.sort(key=lambda row: row[0]["x0"])
    assert after in (before, before[::-1])


def test_the_command_lists_the_worst_streams_with_their_traits(sample, last_value, tables):
    traits.main(["--first", "10", "--count", "6", "--worst", "2", "--jobs", "1"])
    summary, worst = tables()
    ratios = {seed: naive.ratio(last_value(), sample[seed].rows) for seed in range(10, 16)}
    highest = sorted(ratios, key=ratios.get, reverse=True)[:2]
    assert summary["All"]["Streams"] == "6"
    assert [(int(seed), row["Traits"]) for seed, row in worst.items()] == [
        (seed, ", ".join(sample[seed].traits)) for seed in highest
    ]


def test_the_command_picks_streams_by_trait(sample, last_value, tables):
    trait = sample[0].traits[0]
    traits.main(["--count", "30", "--traits", trait, "--by-trait", "--jobs", "1"])
    count = str(sum(trait in one.traits for one in sample[:30]))
    found = {label: row["Streams"] for label, row in tables()[0].items()}
    assert found == {"All": count, trait: count}
