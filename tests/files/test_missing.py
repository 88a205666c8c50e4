"""`--na`, and numbers that look like codes for a missing value."""

import pytest


def column(*values):
    return "y\n" + "".join(f"{value}\n" for value in values)


def test_a_number_matches_in_any_spelling_and_text_in_any_case(read, warnings):
    text = "a;b;y\n-200,0;x;err\n1,5;ERR;-200\n-200;x;2\n"
    assert read(text, missing=["-200", "Err"]) == [
        ({"b": "x"}, None),
        ({"a": 1.5}, None),
        ({"b": "x"}, 2),
    ]
    assert read('{"y": -200.0}\n{"y": 1e300}\n', missing=["-200", "1e300"]) == [({}, None)] * 2
    assert not warnings


def test_a_code_is_not_matched_under_another_decimal_mark(read):
    assert read(column("9.999", "0.5", "9999"), missing=["9999"])[0] == ({}, 9.999)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ((2.5, 2.7, -9999, 2.4), "-9999"),
        ((12.5, "999.9", 14.5, -3.5), "999.9"),
        ((700, -200, 2040, 1300, "-200.0"), "-200"),
        ((3, 65535, 250, 12), "65535"),
        ((-9999, -9999, -2.5, 2.7, 0.4), "-9999"),
        ((0, 0, 9999, 0), "9999"),
        ((0.5, "1e20", 0.7, 0.2), "1e+20"),
    ],
)
def test_a_code_counts_as_missing_unless_the_user_objects(read, warnings, values, code):
    numbers = list(map(float, values))
    assert [y for _, y in read(column(*values))] == [
        None if y == float(code) else y for y in numbers
    ]
    [warning] = warnings
    assert warning.startswith(f"{code} in 'y'") and warning.endswith("pass --na ''.")
    assert [y for _, y in read(column(*values), missing=[""])] == numbers
    read(column(*values), missing=[code])
    assert len(warnings) == 1


def test_a_code_in_a_feature_is_missing_there_alone(read):
    rows = read("a,y\n1.5,-120\n-99,-99\n2.5,-70\n3.5,-85\n")
    assert rows[1] == ({}, -99)


@pytest.mark.parametrize(
    ("values", "code"),
    [((20.5, -1, 21.5, -1, 22.5), -1), ((3, 99, 12, 7), 99), ((3, 999, 4, 7), 999)],
)
def test_a_number_that_may_be_true_is_only_pointed_out(read, warnings, values, code):
    assert [y for _, y in read(column(*values))] == list(values)
    [warning] = warnings
    assert warning.endswith(f"pass --na {code}.")


@pytest.mark.parametrize(
    "values",
    [
        (97, 98, 99, 100, 99),
        (500, 999, 850, 999, 700),
        (-1, 0, 1, -1, 0, 1),
        (-200, -150, 30, -200, 180),
        (5, 6, -200, 7),
        (5, -100, 6, -200, 7, -100, -200),
        (1, 2, 3, 9999, *range(4, 12_000, 50)),
        (5, 6, 1234, 7, 1234),
    ],
)
def test_ordinary_values_are_not(read, warnings, values):
    read(column(*values))
    assert not warnings


def test_an_endless_pipe_is_warned_too(read, pipe, warnings):
    with pytest.raises(AssertionError, match="waited"):
        read(pipe(column(*[1.5, 2.5, -999, 3.5] * 150)))
    assert "-999 in 'y' looks like a code" in warnings[0]
