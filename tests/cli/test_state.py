import io
import os
from pathlib import Path

import pytest

import river_tpmoe
from river_tpmoe.runtime import atomic

RUN = "run - --target y --state model"


def learnt():
    return river_tpmoe.load("model").n_samples


@pytest.fixture
def whole(cli, series):
    """The output of one uninterrupted run."""
    return cli("run - --target y --output -", input=series()).stdout


def test_two_parts_equal_the_whole(cli, series, parse, whole):
    first = cli(f"{RUN} --output -", input=series(0, 10))
    second = cli(f"{RUN} --output -", input=series(10, 24))
    assert parse(first.stdout) + parse(second.stdout) == parse(whole)
    assert "14 learnt, 14 scored" in second.stderr
    assert "Warning" not in second.stderr
    assert learnt() == 24


def test_features_are_known_again_in_another_letter_case(cli, series, parse, whole):
    cli(RUN, input=series(0, 10))
    second = cli(f"{RUN} --output -", input=series(10, 24).replace("day,temp", "DAY,Temp"))
    assert [r["upper"] for r in parse(second.stdout)] == [r["upper"] for r in parse(whole)[10:]]


def test_a_file_that_grew_is_learnt_once_and_the_output_grows_with_it(cli, series, whole):
    cli(f"{RUN} --output out.csv", input=series(0, 7) + "2024-01-08,1.5,shop 1,\n")
    for stop in 19, 24, 24:
        result = cli(f"{RUN} --output out.csv", input=series(0, stop))
        assert learnt() == stop
    assert "Skipped 24 rows that the state has learnt, up to line 25" in result.stderr
    assert Path("out.csv").read_text() == whole


def test_another_output_gets_only_the_new_rows(cli, series, parse, whole):
    cli(f"{RUN} --output out.csv", input=series(0, 10))
    Path("other.csv").write_text("x" * 10_000)
    result = cli(f"{RUN} --output other.csv", input=series())
    assert parse(Path("other.csv").read_text()) == parse(whole)[10:]
    assert "only the rows after the skipped ones" in result.stderr


def test_a_run_with_nothing_new_leaves_an_edited_output_alone(cli, series):
    cli(f"{RUN} --output out.csv", input=series(0, 5))
    Path("out.csv").write_text("edited")
    cli(f"{RUN} --output out.csv", input=series(0, 5))
    assert Path("out.csv").read_text() == "edited"


def test_a_bad_row_loses_nothing(cli, series, whole):
    broken = series().replace("2024-01-13", "2024-01-xx")
    result = cli(f"{RUN} --output out.csv", input=broken, code=3)
    assert "line 14, column 'day': '2024-01-xx' is not a date" in result.stderr
    assert learnt() == 12
    cli(f"{RUN} --output out.csv", input=series())
    assert Path("out.csv").read_text() == whole


def test_an_edited_input_without_times_is_refused_until_the_user_says_relearn(cli):
    text = "y\n" + "".join(f"{100 + 7 * i % 24}\n" for i in range(24))
    cli(RUN, input=text)
    edited = text.replace("113", "213")
    assert "between rows 17 and 24" in cli(RUN, input=edited, code=4).stderr
    assert learnt() == 24
    cli(f"{RUN} --relearn", input=edited)
    assert learnt() == 48


def test_new_rows_that_start_like_the_old_are_all_learnt(cli):
    cli(RUN, input="y\n0\n0\n0\n5\n6\n")
    cli(RUN, input="y\n0\n0\n0\n7\n8\n")
    assert learnt() == 10


def test_new_rows_are_not_held_back(cli):
    class OneRow(io.BytesIO):
        def seekable(self):
            return False

        def read1(self, size=-1):
            data = super().read1(size)
            assert data or "500," in Path("out.csv").read_text()
            return data

    cli(RUN, input="y\n" + "".join(f"{i}\n" for i in range(20)))
    cli(f"{RUN} --output out.csv", input=OneRow(b"y\n500\n"))
    assert learnt() == 21


def test_lost_features_are_pointed_out(cli, series):
    cli(RUN, input=series(0, 10))
    said = cli(RUN, input=series(5, 15).replace("temp", "wind")).stderr
    assert learnt() == 15
    assert "features that this input lacks: 'temp'" in said


def test_only_asking_leaves_the_state_and_its_bookmark(cli, series):
    cli(RUN, input=series(0, 10))
    before = Path("model").read_bytes(), Path("model.bookmark").read_bytes()
    cli(RUN, input="day,temp,site,y\n2024-03-01,1,shop 0,\n")
    assert (Path("model").read_bytes(), Path("model.bookmark").read_bytes()) == before


def test_a_state_keeps_its_seed_and_its_target(cli, series):
    cli(f"{RUN} --seed 5", input=series(0, 5))
    assert "seed 5, not 6" in cli(f"{RUN} --seed 6", input=series(5, 10), code=4).stderr
    other = cli("run - --target temp --state model", input=series(5, 10), code=4)
    assert "predicts 'y', not 'temp'" in other.stderr
    cli(f"{RUN} --seed 5", input=series(5, 10))
    cli(RUN, input=series(10, 15))
    assert learnt() == 15


def test_a_checkpoint_from_python_keeps_its_options(cli, series):
    river_tpmoe.TPMoERegressor(n_particles=3, seed=1).save("model")
    assert "Warning" not in cli(RUN, input=series(0, 5)).stderr
    assert (river_tpmoe.load("model").n_particles, learnt()) == (3, 5)


@pytest.mark.parametrize("bookmark", ["", "[]", '{"version": 1, "bookmarks": {}}'])
def test_a_useless_bookmark_means_all_rows_are_new(cli, series, bookmark):
    cli(RUN, input=series(0, 5))
    Path("model.bookmark").write_text(bookmark)
    assert "all rows count as new" in cli(RUN, input=series(0, 5)).stderr
    assert learnt() == 10


def test_a_file_that_is_no_regressor_is_left_alone(cli, series):
    forecaster = river_tpmoe.TPMoEForecaster().to_bytes()
    for content in b"", b"notes", forecaster[:-5], forecaster:
        Path("model").write_bytes(content)
        assert "--state model" in cli(RUN, input=series(), code=4).stderr
        assert Path("model").read_bytes() == content


def test_a_failure_between_the_two_files_resumes_from_the_old_pair(cli, series, whole, monkeypatch):
    cli(f"{RUN} --output out.csv", input=series(0, 10))
    write = atomic.write_atomically

    def fail_on_the_checkpoint(path, data):
        if path.name == "model":
            raise OSError(28, os.strerror(28))
        write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(atomic, "write_atomically", fail_on_the_checkpoint)
        failed = cli(f"{RUN} --output out.csv", input=series(0, 20), code=5)
    assert "cannot write --state model" in failed.stderr
    assert "Skipped 10 rows" in cli(f"{RUN} --output out.csv", input=series()).stderr
    assert Path("out.csv").read_text() == whole


def test_a_later_batch_is_read_as_the_first_was(cli, parse):
    days = [f"24/01/{day}" for day in range(26, 32)] + ["24/02/01", "24/02/02"]
    cli(
        RUN,
        input="d,y\n"
        + "".join(f"{d},{y}\n" for d, y in zip(days, [1, 2, 999.9, 3] * 2, strict=True)),
    )
    result = cli(f"{RUN} --horizon 1 --output -", input="d,y\n24/02/03,999.9\n24/02/04,2\n")
    assert parse(result.stdout)[-1]["d"] == "24/02/05" and learnt() == 7
