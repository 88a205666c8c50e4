"""`--na`, and the warning about numbers that look like codes."""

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
        ((20.5, -1, 21.5, -1, 22.5), "-1"),
        ((0.5, "1e20", 0.7, 0.2), "1e+20"),
    ],
)
def test_a_value_that_looks_like_a_code_is_pointed_out(read, warnings, values, code):
    assert float(code) in [y for _, y in read(column(*values))]
    [warning] = warnings
    assert warning.endswith(f"pass --na {code}.")
    read(column(*values), missing=[code])
    assert len(warnings) == 1


@pytest.mark.parametrize(
    "values",
    [
        (97, 98, 99, 100, 99),
        (500, 999, 850, 999, 700),
        (-1, 0, 1, -1, 0, 1),
        (-200, -150, 30, -200, 180),
        (5, 6, -200, 7),
        (5, 6, 1234, 7, 1234),
    ],
)
def test_ordinary_values_are_not(read, warnings, values):
    read(column(*values))
    assert not warnings


def test_an_endless_pipe_is_warned_too(read, pipe, warnings):
    with pytest.raises(AssertionError, match="waited"):
        read(pipe(column(*[1.5, 2.5, -999, 3.5] * 150)))
    assert "--na -999" in warnings[0]
