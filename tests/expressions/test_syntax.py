"""The parser either works or raises the project's own error."""

import contextlib
import pickle
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scanfit.errors import InputError
from scanfit.expressions import parse


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "is empty"),
        ("1 < x < 2", "character 7: comparisons cannot be chained"),
        ("a == b > c", "cannot be chained"),
        ("x = 1", "character 3: .*written =="),
        ("(x + 1", "'\\)' is missing"),
        ("x + 1)", "character 6: unexpected '\\)'"),
        ("x &&", "ends too early"),
        ("2 x", "operator missing"),
        ("sqr(x)", "unknown function 'sqr'; did you mean 'sqrt'"),
        ("TMath::abs(x)", "did you mean 'TMath::Abs'"),
        ("sum$(p)", "did you mean 'Sum\\$'"),
        ("pow(x)", "pow takes 2 arguments, not 1"),
        ("p.size() > 1", "written @p.size\\(\\)"),
        ("v.Pt() > 1", "C\\+\\+ method"),
        ("`a + 1", "backtick is not closed"),
        ("x − 1", "minus sign"),
        ('x + "A"', "can only be compared"),
        ("1e999", "too large"),
        ("__import__('os').system('true')", "unknown function '__import__'|unexpected"),
        pytest.param("x+" * 50_000 + "x", "the limit is 100,000", id="long"),
        pytest.param("-" * 50_000 + "x", "more than 100 levels", id="signs"),
        pytest.param("abs(" * 5000 + "x" + ")" * 5000, "more than 100 levels", id="calls"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message) as caught:
        parse(text)
    assert len(str(caught.value)) < 400


def exercise(text):
    """Whether the text is a formula. Any exception but InputError escapes."""
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        expression = parse(text)
        assert pickle.loads(pickle.dumps(expression)) == expression
        values = {"x": np.array([-1.5, 0, np.nan, 1e300]), "y": -8.0, "tag": np.array(["A"])}
        assert np.asarray(expression.evaluate(values)).dtype == np.float64
        if (slope := expression.derivative("x")) is not None:
            slope.evaluate(values)
        return True
    return False


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.text() | st.text("xy01.e+-*/^%<>=!&|?:()[]@$`'\", "))
def test_any_text(text):
    exercise(text)


def test_random_tokens():
    operands = ["x", "y", "0", "2", "1e308", "0.5", "pi", "tag", '"A"', "x[0]", "TMath::Pi()", "(x)", "(y-1)"]
    operators = [*"+-*/^%<>&|?:,", "**", "==", "!=", "<<", ">>", "&&", " or ", "*-", "&&!", " and not "]
    others = ["(", ")", "[", "]", "sqrt(", "max(", "TMath::Gaus(", "erf(", "Sum$(", "-", "!"]
    rng = random.Random(4)
    accepted = 0
    for _ in range(4000):
        tokens = [rng.choice(operators if i % 2 else operands) for i in range(2 * rng.randrange(5) + 1)]
        if rng.random() < 0.5:
            tokens.insert(rng.randrange(len(tokens)), rng.choice(others))
            tokens.append(rng.choice([")", ")", ""]))
        accepted += exercise("".join(tokens))
    assert 500 < accepted < 3500
