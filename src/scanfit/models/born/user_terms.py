"""Born terms that the user writes: a formula, or a Python function."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from scanfit.arrays import Array
from scanfit.errors import ModelError
from scanfit.expressions import Expression, compile_together
from scanfit.models.born.base import ENERGY, SLOPE_STEP, Born, Scope, Value
from scanfit.models.spec import Peak


def _aligned(value: Value, energy: Array, dtype: Any = np.float64) -> Array:
    """A new array with the shape of `energy`; an expression's value may be a number or one of its inputs."""
    aligned = np.empty(energy.shape, dtype)
    aligned[...] = value
    return aligned


class Formula(Born):
    def __init__(self, key: str, formula: Expression, peaks: dict[str, Peak]) -> None:
        super().__init__(key, peaks)
        self._formula = formula
        slope = formula.derivative(ENERGY)
        self._both = None if slope is None else compile_together([formula, slope])

    def value(self, scope: Scope) -> Array:
        return _aligned(self._formula.evaluate(scope), scope[ENERGY])

    def values_together(self, scope: Scope) -> Array:
        return np.asarray(self._formula.evaluate(scope))

    @property
    def exact_slope(self) -> bool:
        return self._both is not None

    def with_slope(self, scope: Scope, step: float = SLOPE_STEP) -> tuple[Array, Array]:
        if self._both is None:
            return super().with_slope(scope, step)
        value, slope = self._both(scope)
        return _aligned(value, scope[ENERGY]), _aligned(slope, scope[ENERGY])


class Function(Born):
    """`function(W, ...)`. The first `positional` of the arguments cannot be passed by name."""

    def __init__(
        self,
        key: str,
        function: Callable[..., Any],
        arguments: Mapping[str, Expression],
        positional: int,
        peaks: dict[str, Peak],
    ) -> None:
        super().__init__(key, peaks)
        self._function, self._positional = function, positional
        self._keywords = list(arguments)[positional:]
        self._arguments = compile_together(arguments.values())

    def value(self, scope: Scope) -> Array:
        energy = scope[ENERGY]
        inputs = [energy, *self._arguments(scope)]
        # The function gets copies, which it is free to overwrite.
        result = self._call([_aligned(x, energy, x.dtype).ravel() if np.ndim(x) else x for x in inputs])
        if result.ndim == 0 and self._is_constant(result, inputs):
            return _aligned(result, energy)
        if result.shape != (energy.size,):
            raise ModelError(
                f"{self.key}: given {energy.size} energies, it must return as many values, "
                f"but returned {f'an array of shape {result.shape}' if result.ndim else 'a single one'}"
            )
        return result.reshape(energy.shape)

    def _is_constant(self, result: Array, inputs: list[Value]) -> bool:
        """Tell a constant from a sum over the energies, or from the value at one of them."""
        ends = (self._call([np.ravel(x)[[end]] if np.ndim(x) else x for x in inputs]) for end in (0, -1))
        return all(np.array_equal(other, result, equal_nan=True) for other in ends)

    def _call(self, inputs: list[Value]) -> Array:
        split = 1 + self._positional
        try:
            returned = self._function(
                *inputs[:split], **dict(zip(self._keywords, inputs[split:], strict=True))
            )
            result = np.asanyarray(returned)
        except MemoryError:
            raise  # the machine's failure, and no edge of the model's domain
        except (Exception, SystemExit) as error:
            hint = ""
            if "truth value of an array" in str(error) or "Python scalars" in str(error):
                hint = "; W is an array, so use NumPy's functions, and np.where in place of if"
            raise ModelError(f"{self.key}: it raised {type(error).__name__}: {error}{hint}") from error
        if result.dtype.kind == "c":
            raise ModelError(f"{self.key}: it returned complex numbers; a cross section is abs(amplitude)**2")
        if result.dtype.kind not in "biuf":
            raise ModelError(f"{self.key}: it must return numbers, but returned {returned!r:.60}")
        if type(result) is not np.ndarray and isinstance(result, np.ma.MaskedArray):
            result = np.where(result.mask, np.nan, result.data)
        return np.array(result, dtype=np.float64)
