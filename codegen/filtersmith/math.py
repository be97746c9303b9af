"""Functions for models that are written in Python. They take plain numbers too."""

from collections.abc import Callable, Sequence
from typing import Any

from filtersmith.model.expression import NUMPY
from filtersmith.model.term import Term

__all__ = [
    "acos", "asin", "atan", "atan2", "cos", "exp", "interp", "log", "max", "min", "sin", "sqrt",
    "tan", "tanh",
]  # fmt: skip


def _function(name: str) -> Callable[..., Any]:
    def function(*args: Any) -> Any:
        for arg in args:
            if isinstance(arg, Term):
                return arg.call(name, *args)
        return NUMPY[name](*args)

    function.__name__ = function.__qualname__ = name
    return function


sqrt, exp, log, tanh = map(_function, ["sqrt", "exp", "log", "tanh"])
sin, cos, tan = map(_function, ["sin", "cos", "tan"])
asin, acos, atan, atan2 = map(_function, ["asin", "acos", "atan", "atan2"])
min, max = map(_function, ["min", "max"])


def interp(x: Any, xs: Sequence[float], ys: Sequence[float]) -> Any:
    """Linear interpolation in a table, level beyond its ends."""
    return _function("interp")(x, list(map(float, xs)), list(map(float, ys)))
