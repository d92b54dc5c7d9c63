"""Complex arithmetic, definitions, and the terms that formulas share."""

import cmath
import math
import pickle
import re

import numpy as np
import pytest

import scanfit
from scanfit.errors import InputError
from scanfit.expressions import parse, parse_open
from scanfit.expressions.functions import MODEL_FUNCTIONS
from scanfit.expressions.sharing import MEMORY
from scanfit.models import Vocabulary
from scanfit.models.integration.cache import Cache
from scanfit.models.vocabulary import _Library
from scanfit.units import Units

UNITS = {"energy": "MeV", "cross_section": "nb"}
Z = 3 * cmath.exp(0.4j)


def written(text):
    return Vocabulary(Units(**UNITS)).write_out(parse_open(text), lambda name: name in ("x", "W"))


def shape(formula, definitions, **keys):
    return scanfit.LineShape({"formula": formula, **keys}, units=UNITS, definitions=definitions)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(-1 + 0j)", 1j),
        ("sqrt(-x)", math.nan),
        ("sqrt(1 - x + 0j)", math.sqrt(2) * 1j),
        ("log(-x + 0j)", cmath.log(-3)),
        ("(-x + 0j)**0.5", math.sqrt(3) * 1j),
        ("2.5e-1j + .5J + 1.j", 1.75j),
        ("Z**3 / (1 - Z)**-2", Z**3 * (1 - Z) ** 2),
        ("x**1j", 3**1j),
        ("abs(Z) + abs2(Z)", 12),
        ("real(Z) - imag(Z)", Z.real - Z.imag),
        ("arg(conj(Z))", -0.4),
        ("arg(-x) + imag(x) + conj(x)", math.pi + 3),
        ("x > 1 ? Z : 1", Z),
        ("cos(Z) * atan(Z)", cmath.cos(Z) * cmath.atan(Z)),
    ],
)
@pytest.mark.parametrize("x", [3.0, np.array([3, 3])])
def test_complex_arithmetic(text, expected, x):
    expression = pickle.loads(pickle.dumps(written(text.replace("Z", "(x * exp(0.4j))"))))
    with np.errstate(all="ignore"):
        value = expression.evaluate({"x": x})
    np.testing.assert_allclose(value, expected, rtol=1e-14)
    assert np.iscomplexobj(value) == expression.is_complex == isinstance(expected, complex)


@pytest.mark.parametrize(
    "text", ["1j * x > 0", "max(1j, x)", "1j % 2", "1j ? 1 : 2", "floor(1j)", "1j && 1", "momentum(1j, 1, 1)"]
)
def test_what_has_no_complex_meaning_is_refused(text):
    with pytest.raises(InputError, match="needs a real number, but is given a complex one"):
        written(text)


def test_a_cut_refuses_what_only_a_model_has():
    assert set(MODEL_FUNCTIONS) == set(_Library.names)
    for name in MODEL_FUNCTIONS:
        with pytest.raises(InputError, match=f"the function {name} can be used only in a model"):
            parse(f"{name}(x) > 1")
    with pytest.raises(InputError, match="a complex number such as 2j can be used only in a model"):
        parse("x > 2j")
    assert parse("alpha + momentum + real").names == {"alpha", "momentum", "real"}


@pytest.mark.parametrize(
    ("formula", "definitions", "expected"),
    [
        ("f(3)", {"k": "2 * a", "f(a)": "a + k"}, 13),
        ("g(1, 2)", {"f(x, y)": "x - y", "g(y, x)": "f(x, y) * 10 + f(y, a)"}, 6),
        ("f(4) + W", {"f(W)": "W**2"}, 18),
        ("f(1)", {"k": 7, "f(k)": "k"}, 1),
        ("2 * total", {"total": "W +\n  a"}, 14),
        ("neg(-a) + none()", {"neg(x)": "x + 100", "none()": 1}, 96),
        ("momentum(3) + alpha + pi", {"momentum(x)": "2 * x", "alpha": 10, "pi": 100}, 116),
        ("momentum", {"momentum": "momentum(10, 3, 3)"}, 4),
        ("alpha * hbarc2", {}, 3.893793721e11 / 137.035999084),
    ],
)
@pytest.mark.filterwarnings("ignore:The model does not use")
def test_a_name_means_what_it_means_where_it_is_written(formula, definitions, expected):
    assert shape(formula, definitions).value(2.0, a=5) == pytest.approx(expected, rel=1e-14)


def test_variables_keep_the_names_of_new_built_ins():
    line = shape("k + vacuum * real", {"k": "alpha + hbarc2"})
    assert line.value([1.0], alpha=[2.0], hbarc2=3, vacuum=4, real=[5.0]) == 25


def test_an_argument_of_a_formula_does_not_reach_into_a_definition_unnoticed():
    with pytest.warns(UserWarning, match="not in the definition k"):
        assert shape("a + k", {"k": "10 * a"}, arguments={"a": 1}).value(2.0, a=5) == 51
    with pytest.raises(InputError, match="make it an argument of that definition"):
        shape("k", {"k": "10 * a"}, arguments={"a": 1}).value(2.0, a=5)


DOUBLING_CALLS = {"f0(x)": "x * x + 1"} | {f"f{n + 1}(x)": f"f{n}(f{n}(x))" for n in range(60)}
BRANCHING_CALLS = {"f0(x)": "x"} | {f"f{n + 1}(x)": f"f{n}(x + 1) * f{n}(2 * x)" for n in range(60)}
DOUBLING_NAMES = {"a0": "W"} | {f"a{n + 1}": f"a{n} + a{n}" for n in range(60)}


@pytest.mark.parametrize(
    ("formula", "definitions", "message"),
    [
        ("1", {"a": "a + 1"}, "definitions.a: this definition is circular: a -> a"),
        (
            "1",
            {"a": "f(1)", "f(x)": "b", "b": "a"},
            "definitions.a: this definition is circular: a -> f -> b",
        ),
        ("1", {"a": "b", "b": "1"}, "definitions.a: it uses 'b', which is defined after it"),
        ("1", {"a": "momentun(W, 1, 1)"}, "definitions.a: unknown function 'momentun'; did you mean 'mom"),
        ("f(1)", {"f(x, y)": "x"}, "model.formula: f(x, y) takes 2 arguments, not 1"),
        ("f", {"f(x)": "x"}, "the definition f(x) needs its arguments"),
        ("a(1)", {"a": "W"}, "the definition 'a' takes no arguments"),
        ("b", {"a": "mas", "b": "a"}, "model.formula: 'mas', in the definition a, is not W"),
        ("1", {"f(x, x)": "x"}, "the argument 'x' is listed twice"),
        ("1", {"f(x": "x"}, "definitions.f(x: a definition is written"),
        ("1", {"f(1)": "1"}, "'1' cannot be a name"),
        ("1", {"W": "1"}, "W is the energy"),
        ("1", {"f(x)": "1", "f(x, y)": "2"}, "another definition is already called 'f'"),
        ("1", {"a": "Sum$(W)"}, "definitions.a: Sum$ has a meaning only"),
        ("f(1j)", {"f(x)": "max(x, 1)"}, "model.formula: in f(x): max needs a real number"),
        ("f('K+')", {"f(x)": "x"}, "f needs a number, not the text 'K+'"),
        ("propagator(W, 1, 1)", {}, "model.formula: this must be a real number, but it is complex; a cross"),
        ("momentum(W, 1)", {}, "momentum(W, m1, m2) takes 3 arguments, not 2"),
        ("sqrt(1, 2)", {}, "sqrt takes 1 argument, not 2"),
        ("mass_of('phi(1002)')", {}, "did you mean 'phi(1020)'"),
        ("mass_of(W)", {}, "takes the name of one particle in quotes"),
        ("abs2(vacuum(W, 'J/phi'))", {}, "has no state 'J/phi'; did you mean 'J/psi'"),
        ("abs2(vacuum(W, 3))", {}, "vacuum takes names in quotes"),
        ("abs2(vacuum())", {}, "vacuum(W) takes 1 argument, not 0"),
        ("f(5)", {"f(L)": "barrier(W, L, 1)"}, "in f(L): the angular momentum L of a barrier must be"),
        ("1", DOUBLING_CALLS, "(x): it is too large"),
        ("1", BRANCHING_CALLS, "(x): it is too large"),
        ("1", DOUBLING_NAMES, "definitions.a22: it is too large"),
    ],
)
def test_a_bad_definition_is_refused_by_name(formula, definitions, message):
    with pytest.raises(InputError, match=re.escape(message)):
        shape(formula, definitions).value(2.0)


@pytest.mark.parametrize(
    ("formula", "slope"),
    [("cube(W) + a", lambda w: 3 * w**2), ("abs(W + 1j * a)", lambda w: w / np.hypot(w, 5))],
)
def test_slopes_pass_through_definitions_and_complex_numbers(formula, slope):
    energy = np.array([1.0, 2.0, 7.0])
    got = shape(formula, {"cube(x)": "x * x * x"}).slope(energy, a=5)
    np.testing.assert_allclose(got, slope(energy), rtol=1e-7)


def test_remembered_terms_are_never_stale():
    definitions = {"a": "x * W + 1 + W", "f(u)": "sqrt(u + 2) * a + y", "b": "f(W) - f(x) * f(a)"}
    vocabulary = shape("1", definitions)._vocabulary
    texts = ["b + a", "momentum(b * b, y, 0) + f(y)", "f(b) * momentum(W, x, y)", "a"]
    expressions = [vocabulary.write_out(parse_open(text), lambda _: True) for text in texts]
    random, memory = np.random.default_rng(5), Cache(megabytes=1)
    energies = [np.array([1.0, 2.0]), np.array([[1.0], [2.0]]), np.array([1.0, 3.0]), 1.0]
    for _ in range(400):
        x, y = random.choice([0.1, 0.2], size=2)
        values = {"x": x, "y": y, "W": energies[random.integers(4)]}
        expression = expressions[random.integers(4)]
        with np.errstate(all="ignore"):
            remembered, fresh = expression.evaluate(values | {MEMORY: memory}), expression.evaluate(values)
        np.testing.assert_array_equal(remembered, fresh, strict=True)
