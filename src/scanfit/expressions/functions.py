"""The functions and operators of expressions, in ordinary float64 arithmetic."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

Operation = Callable[..., Any]

# Names that have a value wherever no variable is called so.
CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "kTRUE": 1.0, "kFALSE": 0.0}

# What only an ntuple can answer, and how many arguments each takes.
NTUPLE_FUNCTIONS = {
    **dict.fromkeys(("Entry$", "Entries$", "LocalEntry$", "LocalEntries$", "Iteration$"), (0,)),
    **dict.fromkeys(("Sum$", "Min$", "Max$"), (1,)),
    **dict.fromkeys(("MinIf$", "MaxIf$", "Alt$"), (2,)),
    "Length$": (0, 1),
}

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


@dataclass(frozen=True)
class Function:
    """`slopes` has the derivative by each argument, as a formula of x, y and z; None if unknown.

    `defaults` are the values of the last arguments, where a call leaves them out.
    A `steep` function has a finite value at some point where its slope is infinite.
    """

    compute: Operation
    slopes: tuple[str | None, ...]
    defaults: tuple[float, ...] = ()
    steep: bool = False
    takes_complex: bool = False

    @property
    def arities(self) -> tuple[int, ...]:
        return tuple(range(len(self.slopes) - len(self.defaults), len(self.slopes) + 1))

    def omitted(self, given: int) -> tuple[float, ...]:
        """The values of the arguments that follow the first `given` ones."""
        return self.defaults[given - self.arities[0] :]


def _as_number(test: Operation) -> Operation:
    return lambda *values: np.float64(test(*values))


def _on_integers(operation: Operation) -> Operation:
    def compute(x: Any, y: Any) -> Any:
        whole = operation(np.int64(x), np.int64(y))
        return np.where(np.isfinite(x + y), whole, np.nan)[()]

    return compute


def _special(name: str) -> Operation:
    def compute(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*values)

    return compute


def _choose(test: Any, yes: Any, no: Any) -> Any:
    chosen: Any = np.where(test, yes, no)
    return chosen[()]


def _gaus(x: Any, mean: Any, sigma: Any, normalised: Any) -> Any:
    shape = np.exp(-0.5 * np.square((x - mean) / sigma))
    return shape / np.where(normalised, math.sqrt(2 * math.pi) * sigma, 1.0)


def _breit_wigner(x: Any, mean: Any, width: Any) -> Any:
    return width / ((x - mean) * (x - mean) + width * width / 4) / (2 * math.pi)


def _round_half_away(x: Any) -> Any:
    whole = np.trunc(x)
    return whole + np.copysign(np.abs(x - whole) >= 0.5, x)


def _prob(chi2: Any, ndf: Any) -> Any:
    return _special("chdtrc")(np.trunc(ndf), chi2)


def _fixed(value: float) -> Function:
    return Function(lambda: np.float64(value), ())


_FLAT = ("0",)
_GAUS = "TMath::Gaus(x, y, z, w)"
_BREIT_WIGNER = "TMath::BreitWigner(x, y, z)"
_POLE = "((x - y)**2 + z**2 / 4)"

_BY_SPELLINGS = {
    "neg": Function(operator.neg, ("-1",)),
    "!": Function(_as_number(np.logical_not), _FLAT),
    "?:": Function(_choose, ("0", None, None)),
    "** pow TMath::Power": Function(
        operator.pow, ("y ? y * x**(y - 1) : 0", "x ? x**y * log(x) : 0"), steep=True
    ),
    "sqrt TMath::Sqrt": Function(np.sqrt, ("0.5 / sqrt(x)",), steep=True),
    "cbrt": Function(np.cbrt, ("1 / (3 * cbrt(x)**2)",), steep=True),
    "sq TMath::Sq": Function(np.square, ("2 * x",)),
    "exp TMath::Exp": Function(np.exp, ("exp(x)",)),
    "exp2": Function(np.exp2, ("exp2(x) * log(2)",)),
    "expm1": Function(np.expm1, ("exp(x)",)),
    "log TMath::Log": Function(np.log, ("1 / x",)),
    "log2 TMath::Log2": Function(np.log2, ("1 / (x * log(2))",)),
    "log10 TMath::Log10": Function(np.log10, ("1 / (x * log(10))",)),
    "log1p": Function(np.log1p, ("1 / (1 + x)",)),
    "sin TMath::Sin": Function(np.sin, ("cos(x)",)),
    "cos TMath::Cos": Function(np.cos, ("-sin(x)",)),
    "tan TMath::Tan": Function(np.tan, ("1 + tan(x)**2",)),
    "asin TMath::ASin": Function(np.arcsin, ("1 / sqrt(1 - x**2)",), steep=True),
    "acos TMath::ACos": Function(np.arccos, ("-1 / sqrt(1 - x**2)",), steep=True),
    "atan TMath::ATan": Function(np.arctan, ("1 / (1 + x**2)",)),
    "atan2 TMath::ATan2": Function(np.arctan2, ("y / (x**2 + y**2)", "-x / (x**2 + y**2)"), steep=True),
    "sinh TMath::SinH": Function(np.sinh, ("cosh(x)",)),
    "cosh TMath::CosH": Function(np.cosh, ("sinh(x)",)),
    "tanh TMath::TanH": Function(np.tanh, ("1 - tanh(x)**2",)),
    "asinh TMath::ASinH": Function(np.arcsinh, ("1 / sqrt(x**2 + 1)",)),
    "acosh TMath::ACosH": Function(np.arccosh, ("1 / sqrt(x**2 - 1)",), steep=True),
    "atanh TMath::ATanH": Function(np.arctanh, ("1 / (1 - x**2)",)),
    "hypot TMath::Hypot": Function(np.hypot, ("x / hypot(x, y)", "y / hypot(x, y)"), steep=True),
    "abs fabs TMath::Abs": Function(np.abs, ("sign(x)",)),
    "sign": Function(np.sign, _FLAT),
    "copysign TMath::Sign": Function(np.copysign, ("sign(x) * copysign(1, y)", "0")),
    "min fmin TMath::Min": Function(np.minimum, ("x <= y", "x > y")),
    "max fmax TMath::Max": Function(np.maximum, ("x >= y", "x < y")),
    "floor TMath::Floor TMath::FloorNint": Function(np.floor, _FLAT),
    "ceil TMath::Ceil TMath::CeilNint": Function(np.ceil, _FLAT),
    "int trunc": Function(np.trunc, _FLAT),
    "round": Function(_round_half_away, _FLAT),
    "rint TMath::Nint": Function(np.rint, _FLAT),
    "fmod": Function(np.fmod, ("1", "-trunc(x / y)")),
    "isnan TMath::IsNaN": Function(_as_number(np.isnan), _FLAT),
    "isfinite TMath::Finite": Function(_as_number(np.isfinite), _FLAT),
    "erf TMath::Erf": Function(_special("erf"), ("2 / sqrt(TMath::Pi()) * exp(-x**2)",)),
    "erfc TMath::Erfc": Function(_special("erfc"), ("-2 / sqrt(TMath::Pi()) * exp(-x**2)",)),
    "TMath::Freq": Function(_special("ndtr"), ("TMath::Gaus(x, 0, 1, 1)",)),
    "tgamma TMath::Gamma": Function(_special("gamma"), (None,)),
    "lgamma TMath::LnGamma": Function(_special("gammaln"), (None,)),
    "TMath::Prob": Function(_prob, (None, "0")),
    "TMath::Gaus": Function(
        _gaus,
        (
            f"{_GAUS} * (y - x) / z**2",
            f"{_GAUS} * (x - y) / z**2",
            f"{_GAUS} * (((x - y) / z)**2 - (w != 0)) / z",
            "0",
        ),
        defaults=(0.0, 1.0, 0.0),
    ),
    "TMath::BreitWigner": Function(
        _breit_wigner,
        (
            f"{_BREIT_WIGNER} * 2 * (y - x) / {_POLE}",
            f"{_BREIT_WIGNER} * 2 * (x - y) / {_POLE}",
            f"((x - y)**2 - z**2 / 4) / {_POLE}**2 / TMath::TwoPi()",
        ),
        defaults=(0.0, 1.0),
    ),
    "TMath::Pi": _fixed(math.pi),
    "TMath::TwoPi": _fixed(2 * math.pi),
    "TMath::PiOver2": _fixed(math.pi / 2),
    "TMath::PiOver4": _fixed(math.pi / 4),
    "TMath::InvPi": _fixed(1 / math.pi),
    "TMath::DegToRad": _fixed(math.pi / 180),
    "TMath::RadToDeg": _fixed(180 / math.pi),
    "TMath::E": _fixed(math.e),
    "TMath::Sqrt2": _fixed(math.sqrt(2)),
    "TMath::Ln10": _fixed(math.log(10)),
    "TMath::C": _fixed(299792458.0),
    **{symbol: Function(_as_number(test), _FLAT * 2) for symbol, test in COMPARISONS.items()},
}

# The functions that take complex numbers, by their first spelling.
_OF_COMPLEX_NUMBERS = {
    *("neg", "**", "sqrt", "sq", "abs", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
_BY_SPELLINGS = {
    names: replace(function, takes_complex=names.split()[0] in _OF_COMPLEX_NUMBERS)
    for names, function in _BY_SPELLINGS.items()
}

FUNCTIONS = {name: function for names, function in _BY_SPELLINGS.items() for name in names.split()}
FUNCTIONS |= {
    f"std::{name}": function
    for name, function in FUNCTIONS.items()
    if name.isidentifier() and name not in ("neg", "sq", "sign", "int")
}

# The functions that only a model has. They are listed here so that a cut can refuse them by name.
MODEL_FUNCTIONS = (
    *("abs2", "real", "imag", "arg", "conj", "mass_of", "width_of"),
    *("momentum", "two_body", "three_body", "barrier", "coulomb", "propagator", "gounaris_sakurai"),
    *("rho_pi", "fermion_pair", "dilog", "vacuum", "vacuum_spacelike"),
)


@cache
def named_functions() -> tuple[str, ...]:
    """Those of `FUNCTIONS` that are called by name, and are no operators."""
    return tuple(name for name in FUNCTIONS if name[0].isalpha() and name != "neg")


def wrong_count(name: str, arities: Sequence[int], count: int) -> str:
    wanted = " or ".join(map(str, arities))
    return f"{name} takes {wanted} argument{'' if wanted == '1' else 's'}, not {count}"


# The names by which `slopes` refer to a function's arguments.
ARGUMENTS = ("x", "y", "z", "w")

CHAIN_OPERATORS: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": np.fmod,
    "&&": _as_number(np.logical_and),
    "||": _as_number(np.logical_or),
    "&": _on_integers(operator.and_),
    "|": _on_integers(operator.or_),
    "<<": _on_integers(operator.lshift),
    ">>": _on_integers(operator.rshift),
}
