"""What a variation's keys do to the settings."""

import tomllib

import pytest

from scanfit import InputError
from scanfit.config.variations import VariationSection
from scanfit.loading.variations.edits import varied_settings


def edited(settings, variation):
    warnings, before = [], tomllib.loads(settings)
    varied = varied_settings(before, VariationSection(**tomllib.loads(variation)), warnings.append)
    assert before == tomllib.loads(settings)
    return varied, warnings


@pytest.mark.parametrize(
    ("settings", "variation", "expected"),
    [
        ("a = { b = 1, c = 2 }", "set.a.b = 3", "a = { b = 3, c = 2 }"),
        ("a = { b = 1, c = 2 }", "set.a.d = 3\nremove = 'a'", "a.d = 3"),
        ("parameters.m = 5", "set.parameters.m.fixed = true", "parameters.m = { value = 5, fixed = true }"),
        ("c.events = 'N'", "set.c.events.ntuple = 'f.root:t'", "c.events.ntuple = 'f.root:t'"),
        ("c.model = 'x'", "set.c.model.spread = 1", "c.model = { use = 'x', spread = 1 }"),
        ("m = { x_max = 0.1, isr = 'i' }", "set.m.w_min = 3", "m = { w_min = 3, isr = 'i' }"),
        (
            "m = { builtin = 'b', arguments.a = 1, scale = 2 }",
            "set.m.formula = 'f'",
            "m = { formula = 'f', scale = 2 }",
        ),
        (
            "m = { formula = 'b', arguments.a = 1 }",
            "set.m.formula = 'f'",
            "m = { formula = 'f', arguments.a = 1 }",
        ),
        ("parameters = { x_max = 1 }", "set.parameters.w_min = 3", "parameters = { x_max = 1, w_min = 3 }"),
        (
            "s = { shape = 'crystal-ball', mean = 1, sigma = 2, alpha = 3, n = 4 }",
            "set.s.shape = 'gaussian'",
            "s = { shape = 'gaussian', mean = 1, sigma = 2 }",
        ),
        ("m = [{ a = 1 }, { a = 2, b = 3 }]", "set.m.1.a = 4", "m = [{ a = 1 }, { a = 4, b = 3 }]"),
        ("m = [{ a = 1, b = 2 }]", "set.m.a = 4", "m = [{ a = 4, b = 2 }]"),
        ("m = [{ a = 1 }, { a = 2 }]", "set.m = [{ b = 1 }]", "m = [{ b = 1 }]"),
        ("m = [{ a = 1 }, { a = 2 }, { a = 3 }]", "remove = ['m[0]', 'm.1']", "m = [{ a = 3 }]"),
        ("c = { 'K+K-' = 1, 'a.b' = 2, d = 3 }", """remove = ['c.K+K-', 'c."a.b"']""", "c.d = 3"),
    ],
)
def test_edits(settings, variation, expected):
    assert edited(settings, variation) == (tomllib.loads(expected), [])


def test_a_number_that_frees_a_parameter_is_noticed():
    varied, [warning] = edited("parameters.m = { value = 5, fixed = true }", "set.parameters.m = 6")
    assert varied == {"parameters": {"m": 6}}
    assert "drops fixed; set.parameters.m.value would not" in warning


@pytest.mark.parametrize(
    ("variation", "words"),
    [("set.m.a = 1", "set.m: this is a list of 2 tables"), ("set.m.2.a = 1", "has 0 to 1")],
)
def test_a_list_needs_a_number(variation, words):
    with pytest.raises(InputError, match=words):
        edited("m = [{ a = 1 }, { a = 2 }]", variation)


@pytest.mark.parametrize(
    ("section", "given", "changes", "order"),
    [
        ("derived", 'a = "m"\nb = "a"', 'c.value = "2 * m"\na = "c"', ["c", "a", "b"]),
        ("definitions", 'a = "W"\nb = "1"\nc = "2"', 'a = "f(W)"\n"f(x)" = "x * c"', ["c", "f(x)", "a", "b"]),
        ("definitions", '"f(x)" = "x"\ns = "f(W)"', '"f(s)" = "2 * s"', ["f(s)", "s"]),
        ("definitions", 'm = "1"\nphi = "m"', """m = 'mass_of("phi") + k'\nk = 0""", ["k", "m", "phi"]),
        ("definitions", 'a = "1"\nb = "a"', 'a = "b"', ["a", "b"]),
    ],
)
def test_entries_stand_above_those_that_use_them(section, given, changes, order):
    varied, _ = edited(f"[{section}]\n{given}", f"[set.{section}]\n{changes}")
    assert list(varied[section]) == order
    assert tomllib.loads(changes).items() <= varied[section].items()
