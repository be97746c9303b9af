"""The symbols that a user's Python function is called on. Arithmetic on them writes expressions."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

_LONGEST = 120  # a longer expression is given a name, so that reuse cannot multiply its length


def text_of(value: Any) -> str:
    if isinstance(value, Term):
        return value.text
    if isinstance(value, list):
        return repr(value)
    number = float(value)
    return f"({number!r})" if number < 0 else repr(number)


def _infix(symbol: str, reflected: bool = False) -> Callable[[Term, Any], Any]:
    def method(self: Term, other: Any) -> Any:
        if not isinstance(other, (Term, Real)):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        return self.derive(f"({text_of(left)} {symbol} {text_of(right)})")

    return method


def _function(name: str) -> Callable[..., Term]:
    return lambda self, *others: self.call(name, self, *others)


class Term:
    def __init__(self, text: str, remember: Callable[[str], str]) -> None:
        self.text, self._remember = text, remember

    def derive(self, text: str) -> Term:
        return Term(self._remember(text) if len(text) > _LONGEST else text, self._remember)

    def call(self, function: str, *args: Any) -> Term:
        return self.derive(f"{function}({', '.join(map(text_of, args))})")

    __add__, __radd__ = _infix("+"), _infix("+", reflected=True)
    __sub__, __rsub__ = _infix("-"), _infix("-", reflected=True)
    __mul__, __rmul__ = _infix("*"), _infix("*", reflected=True)
    __truediv__, __rtruediv__ = _infix("/"), _infix("/", reflected=True)
    __pow__, __rpow__ = _infix("**"), _infix("**", reflected=True)
    __abs__ = _function("abs")

    # NumPy's functions look for methods of their own names.
    sqrt, exp, log, tanh = map(_function, ["sqrt", "exp", "log", "tanh"])
    sin, cos, tan = map(_function, ["sin", "cos", "tan"])
    arcsin, arccos, arctan, arctan2 = map(_function, ["asin", "acos", "atan", "atan2"])

    def __neg__(self) -> Term:
        return self.derive(f"(-{self.text})")

    def __pos__(self) -> Term:
        return self

    def _unknown(self, *_: object) -> NoReturn:
        raise TypeError(
            f"{self.text} has no value yet, so it cannot steer an `if` or go to the math module; "
            "use the functions of filtersmith.math, which has min and max"
        )

    __bool__ = __float__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _unknown
