"""Formulas follow ordinary mathematics."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from scanfit.errors import InputError
from scanfit.expressions import compile_together, constant, parse
from scanfit.expressions.functions import FUNCTIONS


def value(text, **values):
    with np.errstate(all="ignore"):
        return parse(text).evaluate(values)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x**2", -9),
        ("-x^2", -9),
        ("2**3**2", 512),
        ("2^-x", 0.125),
        ("x**-2", 1 / 9),
        ("x**7", 2187),
        ("x**0", 1),
        ("1/2", 0.5),
        ("12/x/2", 2),
        ("10 - x - 2", 5),
        ("7.5 % x * 2", 3),
        ("1 << x + 1", 16),
        ("x & 1 | 0x10", 17),
        ("(x > 1) + (x > 2)", 2),
        ("not x > 5 and x or 0", 1),
        ("!x + 1", 1),
        ("x > 5 ? 1 : x > 2 ? 2 : 3", 2),
        ("x / 0", math.inf),
        ("0.0 ** -x", math.inf),
        ("exp(1000 * x)", math.inf),
        ("sqrt(-x)", math.nan),
        ("log(-x)", math.nan),
        ("(-x) ** 0.5", math.nan),
        ("min(x, sqrt(-1))", math.nan),
        ("round(-2.5) + TMath::Nint(2.5)", -1),
        ("TMath::Sign(x, -1)", -3),
        ("2 * pi - TMath::Pi()", math.pi),
        ("std::hypot(x, 4)", 5),
        ("TMath::Gaus(x)", math.exp(-4.5)),
        ("TMath::Gaus(x, 1, 2, true)", stats.norm.pdf(3, 1, 2)),
        ("TMath::BreitWigner(x, 1, 3)", stats.cauchy.pdf(3, 1, 1.5)),
        ("TMath::Prob(x, 2)", math.exp(-1.5)),
        ("TMath::Erf(x / 10)", math.erf(0.3)),
    ],
)
@pytest.mark.parametrize("x", [3, 3.0, np.float32(3), np.array([3, 3])])
def test_values(text, expected, x):
    np.testing.assert_allclose(value(text, x=x), expected, rtol=1e-14)


def test_names():
    expression = parse("p.l * point.W + `N (obs)` * pi + nothing + Γ")
    assert expression.names == {"p.l", "point.W", "N (obs)", "nothing", "Γ"}
    assert expression.optional_names == {"pi"}
    assert value("pi", pi=3.0) == 3


def test_an_unknown_name_suggests_the_nearest():
    with pytest.raises(InputError, match=r"unknown name 'widht'; did you mean 'width'"):
        value("2 * widht", width=1.0)


def test_text_is_compared_with_text_only():
    assert parse("period == 'A' && x > 1").text_names == {"period"}
    assert value('"A" != period', period=np.array(["A", "B"])).tolist() == [0, 1]
    with pytest.raises(InputError, match="holds numbers"):
        value('period == "1"', period=np.ones(2))
    with pytest.raises(InputError, match="does not hold real numbers"):
        value("period + 1", period=np.array(["1"]))
    with pytest.raises(InputError, match="both as text and as a number"):
        value('period == "1" || period > 2', period=np.array(["1"]))


@pytest.mark.parametrize("text", ["Sum$(p)", "p[0]", "Entry$ + 1", "@p.size()"])
def test_a_formula_has_no_ntuple_syntax(text):
    with pytest.raises(InputError, match="only in the cut or weight of an ntuple"):
        parse(text).check_formula()


def test_equality_ignores_spelling():
    assert {parse("a*b + 1"), parse(" (a * b)+1.0"), parse("`a`*b+1")} == {parse("a*b+1")}
    assert parse("a - b") != parse("a + b")
    assert constant(2) == parse("2")


def test_long_and_deep_formulas_evaluate_differentiate_and_pickle():
    long = parse(" + ".join(f"{i} * x" for i in range(3000)))
    product = parse("*".join(["x"] * 1000))
    deep = parse("sqrt(" * 99 + "x" + ")" * 99)
    for expression, slope in ((long, 2999 * 1500), (product, 1000), (deep, 0.5**99)):
        copy = pickle.loads(pickle.dumps(expression.derivative("x")))
        assert copy.evaluate({"x": 1.0}) == slope


def test_a_value_and_its_slope_compile_together():
    shape = parse("1 / ((W - mass)**2 + 1)")
    both = compile_together([shape, shape.derivative("W"), constant(7)])
    np.testing.assert_allclose(both({"W": 3.0, "mass": 1.0}), [0.2, -4 / 25, 7])


def assert_slope(expression, values, name):
    up, down = (expression.evaluate(values | {name: values[name] + step}) for step in (1e-6, -1e-6))
    assert np.isfinite(up)
    assert expression.derivative(name).evaluate(values) == pytest.approx(
        (up - down) / 2e-6, rel=1e-6, abs=1e-8
    )


@pytest.mark.parametrize(
    "name",
    [name for name, f in FUNCTIONS.items() if name[0].isalpha() and name != "neg" and None not in f.slopes],
)
def test_every_rule_agrees_with_finite_differences(name):
    values = {"a": 1.3 if "acosh" in name.lower() else 0.7, "b": 0.3, "c": 1.7, "d": 1.0}
    for count in FUNCTIONS[name].arities:
        expression = parse(f"{name}({', '.join(list(values)[:count])})")
        for variable in "abc":
            assert_slope(expression, values, variable)


@pytest.mark.parametrize(
    "text",
    [
        "a * x**2 / (x - a) / x * -x - x / a",
        "x**x + a**x + x**a + (-x)**3 + 2**x**2",
        "x * 7 % a + a * 9 % x",
        "x > a ? sin(x) : cos(x)",
        "abs(x - a) + min(x, a) * max(x**2, a) + floor(x) * (x > 1)",
        "sqrt(max(x - a, 0))",
        "((x > a) * (x - a))**0.5",
        "x > a ? sqrt(x - a) : 0",
        "(0 * a)**x + (x - x)**0",
    ],
)
@pytest.mark.parametrize("x", [0.37, 2.21])
def test_slopes_of_compound_formulas(text, x):
    with np.errstate(all="ignore"):
        assert_slope(parse(text), {"x": x, "a": 1.1}, "x")


def test_a_function_with_no_rule_matters_only_if_it_depends_on_the_variable():
    assert parse("x * TMath::Gamma(x)").derivative("x") is None
    assert parse("x * TMath::Gamma(a)").derivative("x") == parse("TMath::Gamma(a)")
    assert parse("a + (x > 1)").derivative("x") == constant(0)
