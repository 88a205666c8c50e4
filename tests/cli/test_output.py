import pytest

from river_tpmoe.files.output.text import defuse


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "+A1", "-2+3", " =1", "\t=1", "\r1", "＝1"])
def test_formulas_are_defused(text):
    assert defuse(text).startswith("'")
    assert defuse(text).replace("'", "") == text


def test_a_formula_after_a_semicolon_is_defused():
    assert defuse("a;=1+1") == "a;'=1+1"


@pytest.mark.parametrize("text", ["-1", "-1.5e-3", " -1,5", "+3", "-$1,234.50", "-", "a=b", ""])
def test_numbers_and_plain_text_are_not_defused(text):
    assert defuse(text) == text
