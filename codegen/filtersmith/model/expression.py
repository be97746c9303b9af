"""Expressions as data, and arrays of them that can be evaluated over any kind of number."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Operations: TypeAlias = Mapping[str, Callable[..., Any]]
"""The meaning of each `Expression.op`. "number" and "name" convert a constant and a variable."""


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """`value` is a number's value, a name's text, or the two columns of an "interp"."""

    op: str
    args: tuple[Expression, ...] = ()
    value: Any = None
    names: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        own = [self.value] if self.op == "name" else []
        object.__setattr__(self, "names", frozenset(own).union(*(arg.names for arg in self.args)))

    @property
    def is_zero(self) -> bool:
        return self.op == "number" and self.value == 0


def number(value: complex) -> Expression:
    return Expression("number", value=value)


def variable(name: str) -> Expression:
    return Expression("name", value=name)


def lagged(name: str, lag: int) -> str:
    """The name of a signal's value `lag` samples ago."""
    return f"{name}[-{lag}]" if lag else name


def unlagged(name: str) -> tuple[str, int]:
    signal, _, lag = name.partition("[-")
    return signal, int(lag[:-1] or 0)


def in_order(roots: Iterable[Expression]) -> list[Expression]:
    """Every part of the roots once, operands first."""
    done: dict[Expression, None] = {}
    pending = list(roots)[::-1]
    while pending:
        missing = [arg for arg in pending[-1].args if arg not in done]
        if missing:
            pending += missing[::-1]
        else:
            done[pending.pop()] = None
    return list(done)


NUMPY: Operations = {
    "number": np.float64,
    "name": np.asarray,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "**": np.float_power,
    "negative": operator.neg,
    "abs": np.abs,
    "min": lambda *xs: reduce(np.minimum, xs),
    "max": lambda *xs: reduce(np.maximum, xs),
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": lambda x: np.arcsin(np.clip(x, -1, 1)),
    "acos": lambda x: np.arccos(np.clip(x, -1, 1)),
    "atan": np.arctan,
    "atan2": np.arctan2,
    "exp": np.exp,
    "log": np.log,
    "tanh": np.tanh,
    "interp": np.interp,
}


class Formula:
    """A scalar, vector or matrix of expressions."""

    def __init__(self, entries: Any) -> None:
        self.entries: NDArray[Any] = np.array(entries, dtype=object)
        self.shape = self.entries.shape
        self.names: frozenset[str] = frozenset().union(*(each.names for each in self.entries.flat))

    @cached_property
    def _parts(self) -> list[Expression]:
        return in_order(self.entries.flat)

    def evaluate(self, values: Mapping[str, Any], operations: Operations) -> list[Any]:
        """The entries, row by row."""
        known: dict[Expression, Any] = {}
        for part in self._parts:
            if part.op == "name":
                args = [values[part.value]]
            elif part.op == "number":
                args = [part.value]
            else:
                args = [*(known[arg] for arg in part.args), *(part.value or ())]
            known[part] = operations[part.op](*args)
        return [known[entry] for entry in self.entries.flat]

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """In double precision. If the values are arrays, their axes come before the formula's."""
        with np.errstate(all="ignore"):
            entries = self.evaluate(values, NUMPY)
        if not any(np.ndim(values[name]) for name in self.names):
            return np.array(entries, dtype=float).reshape(self.shape)
        stacked = np.stack(np.broadcast_arrays(*entries), axis=-1, dtype=float)
        return stacked.reshape(stacked.shape[:-1] + self.shape)
