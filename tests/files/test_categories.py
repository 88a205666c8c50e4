"""Which text becomes a category, and which columns a resumed table uses."""

import io

import pytest

from river_tpmoe.files.choices import Choices
from river_tpmoe.files.table import Table


def column(values):
    return "a,y\n" + "".join(f"{value},1\n" for value in values)


def table(text, *features, **options):
    return Table(io.BytesIO(text.encode()), Choices(["y"], *features, **options))


def resumed(first, second, *features):
    list(earlier := table(first, *features))
    (later := table(second)).selection.resume(earlier.selection.usage())
    return [row.x for row in later]


@pytest.mark.parametrize(
    "values",
    [
        [f"INV-{i}" for i in range(8)],
        ["the van came late", "he asked for a refund"],
        [f"order {i // 2 if i < 10 else i}" for i in range(60)],
    ],
)
def test_identifiers_and_free_text_are_left_out_unless_they_are_named(read, notes, values):
    assert [x for x, _ in read(column(values))] == [{}] * len(values)
    assert any(note.startswith("Left out, as text: 'a'") for note in notes)
    assert [x["a"] for x, _ in read(column(values), features=["a"])] == values


@pytest.mark.parametrize(
    "values",
    [
        [f"store {i % 3000}" for i in range(6000)],
        ["whole milk in a glass bottle", "oat drink in a carton"] * 2,
        ["NA", "EU", "None", "unknown", "EU"],
    ],
)
def test_values_that_recur_are_levels(read, values):
    assert [x["a"] for x, _ in read(column(values))] == values


def test_a_level_that_reads_as_a_number_is_marked_as_text(read):
    assert [x["a"] for x, _ in read(column(["12", "XL", "XL", "S"]))] == ["'12", "XL", "XL", "S"]


def test_a_pipe_drops_an_identifier_once_that_shows(read, pipe, notes):
    rows = read(pipe(*column(f"n{i}" for i in range(1010)).splitlines(True), left_open=False))
    assert (rows[0][0], rows[-1][0]) == ({"a": "n0"}, {})
    assert any(note.startswith("Left out, as text: 'a'") for note in notes)


def test_groups_are_no_features_and_any_label_names_one():
    rows = list(table("a,b,c,y\nNA,007,1,1\n,7,2,1\n", by=["A", "b"]))
    assert [(row.group, row.x) for row in rows] == [
        (("NA", "007"), {"c": 1}),
        (("", "7"), {"c": 2}),
    ]


def test_a_resumed_category_stays_one_whatever_its_values():
    assert resumed(column("ppqq"), column("abcdef"))[-1] == {"a": "f"}
    assert resumed(column("ppqq"), column("12"))[-1] == {"a": "'2"}


def test_what_was_not_in_use_stays_out_and_an_empty_column_may_join():
    assert resumed(column("abcdef"), column("pp"))[-1] == {}
    assert resumed("a,b,y\n1,2,3\n", "a,b,y\n1,2,3\n", ["b"]) == [{"b": 2}]
    assert resumed("a,b,y\n1,,3\n", "A,b,c,y\n1,2,5,3\n") == [{"a": 1, "b": 2}]
