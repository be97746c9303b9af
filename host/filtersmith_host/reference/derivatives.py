"""Jacobians by the complex step: f'(x) = Im f(x + ih) / h, with no subtraction to lose digits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from filtersmith.model.expression import NUMPY, Formula, Operations
from filtersmith_host.reference.base import Matrix

_STEP = 1e-60


def _atan2(y: Any, x: Any) -> Any:
    """Turn by the real angle; the tiny angle that is left equals its tangent."""
    angle = np.arctan2(np.real(y), np.real(x))
    c, s = np.cos(angle), np.sin(angle)
    return angle + 1j * np.imag((y * c - x * s) / np.hypot(np.real(x), np.real(y)) + 0j)


def _interp(x: Any, xs: Sequence[float], ys: Sequence[float]) -> Any:
    at = np.real(x)
    segment = np.clip(np.searchsorted(xs, at, side="right") - 1, 0, len(xs) - 2)
    slope = np.where((xs[0] <= at) & (at <= xs[-1]), (np.diff(ys) / np.diff(xs))[segment], 0)
    return np.interp(at, xs, ys) + 1j * slope * np.imag(x)


def _within(function: Callable[..., Any], inside: Callable[[Any], Any]) -> Callable[..., Any]:
    """Outside the real function's open domain there is no derivative."""
    return lambda x: np.where(inside(np.real(x)), function(x), np.nan * 1j)


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) == 0 and exponent == np.round(exponent) and abs(exponent) < 100:
        return (base + 0j) ** int(np.real(exponent))
    at_zero = np.where(np.real(exponent) > 1, 0j, np.nan * 1j)
    return np.where(np.real(base) > 0, np.exp(exponent * np.log(base + 0j)), at_zero)


_ANALYTIC: Operations = {
    **NUMPY,
    "**": _power,
    "abs": lambda x: np.where(np.real(x) < 0, -x, x),
    "min": lambda *xs: reduce(lambda a, b: np.where(np.real(b) < np.real(a), b, a), xs),
    "max": lambda *xs: reduce(lambda a, b: np.where(np.real(a) < np.real(b), b, a), xs),
    "sqrt": _within(np.sqrt, lambda x: x > 0),
    "asin": _within(np.arcsin, lambda x: abs(x) < 1),
    "acos": _within(np.arccos, lambda x: abs(x) < 1),
    "atan2": _atan2,
    "interp": _interp,
}


def _lifted(op: str) -> Callable[..., Any]:
    """Values come from the real function, so that only slopes depend on a complex branch."""

    def apply(*args: Any) -> Any:
        if not any(np.iscomplexobj(arg) for arg in args):
            return NUMPY[op](*args)
        slope = np.imag(_ANALYTIC[op](*args))
        result = np.array(NUMPY[op](*map(np.real, args)), complex) + np.zeros_like(slope)
        result.imag = slope
        return result

    return apply


_SIMPLE = ("number", "name", "+", "-", "*", "negative")
_OPERATIONS = {op: NUMPY[op] if op in _SIMPLE else _lifted(op) for op in NUMPY}


def of_state(
    formula: Formula, states: Sequence[str], values: Mapping[str, Any]
) -> Callable[[Matrix], Matrix]:
    """The formula as a function of a matrix whose columns are states, which may be complex."""

    def function(x: Matrix) -> Matrix:
        entries = formula.evaluate({**values, **dict(zip(states, x, strict=True))}, _OPERATIONS)
        return np.array(np.broadcast_arrays(x[0], *entries)[1:])

    return function


def linearise(function: Callable[[Matrix], Matrix], x: Matrix) -> tuple[Matrix, Matrix]:
    """The function's value and Jacobian at x."""
    probed = function(x[:, None] + 1j * _STEP * np.eye(len(x)))
    return function(x[:, None])[:, 0], probed.imag / _STEP
