"""Text to expressions. It is parsed and checked, and never run."""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from filtersmith.errors import suggest
from filtersmith.model.expression import Expression, lagged, number, unlagged, variable

MAX_LENGTH = 2000
MAX_LAG = 256
MAX_POINTS = 128

FUNCTIONS = {
    **dict.fromkeys(["sqrt", "abs", "sin", "cos", "tan", "asin", "acos", "atan"], 1),
    **dict.fromkeys(["exp", "log", "tanh"], 1),
    **dict.fromkeys(["atan2", "min", "max", "pow"], 2),
}
COMPLEX_FUNCTIONS = {"conj": 1, "real": 1, "imag": 1}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_TYPESET = str.maketrans("\u2212\u2013\u00d7\u00b7", "--**")  # as pasted from a paper
_WORD = re.compile(r"(?<![\w.])[^\W\d]\w*")

Points = tuple[tuple[float, ...], tuple[float, ...]]


class ExpressionError(Exception):
    """The cause alone. Whoever reads the key adds the place."""


@dataclass(frozen=True)
class Scope:
    """What the words in an expression mean."""

    params: Mapping[str, float]
    roles: Mapping[str, str]  # every variable of the model, such as "pos": "a state"
    allowed: frozenset[str] = frozenset()  # those that may appear here, besides params
    signals: frozenset[str] = frozenset()  # those that may be lagged
    lets: Mapping[str, Expression] = field(default_factory=dict)
    tables: Mapping[str, Points] = field(default_factory=dict)
    complex: bool = False

    def allowing(self, *groups: Iterable[str]) -> Scope:
        return replace(self, allowed=self.allowed.union(*groups))

    def check(self, expression: Expression) -> None:
        for name in sorted(expression.names):
            signal, lag = unlagged(name)
            if name not in self.params and signal not in (self.signals if lag else self.allowed):
                usable = ", ".join(sorted({*self.params, *self.allowed})[:20]) or "numbers only"
                hint = f"; for its last value write {name}[-1]" if name in self.signals else ""
                raise ExpressionError(
                    f"{name} is {self.roles[signal]}, which cannot be used here "
                    f"(this takes {usable}){hint}"
                )


def points(xs: object, ys: object) -> Points:
    """The columns of an interpolation table."""
    columns = []
    for column in (xs, ys):
        if not isinstance(column, list) or not all(
            type(each) in (int, float) and abs(each) < 1e38 for each in column
        ):
            raise ExpressionError("a table needs two lists of finite numbers, x and y")
        columns.append(tuple(map(float, column)))
    x, y = columns
    if len(x) != len(y):
        raise ExpressionError(f"the table has {len(x)} x values and {len(y)} y values")
    if not 2 <= len(x) <= MAX_POINTS:
        raise ExpressionError(f"a table takes 2 to {MAX_POINTS} points, not {len(x)}")
    for before, after in pairwise(x):
        if before >= after:
            raise ExpressionError(f"a table's x must increase, but {after:g} follows {before:g}")
    return x, y


def parse(text: str, scope: Scope) -> Expression:
    if text in scope.roles:  # which need not be an identifier
        return variable(text)
    if len(text) > MAX_LENGTH:
        raise ExpressionError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Name its parts in [let]"
        )
    # Words are hidden from Python's parser, so that `lambda` or `in` can name a variable.
    words: list[str] = []

    def hide(match: re.Match[str]) -> str:
        words.append(match[0])
        return f"_{len(words) - 1}"

    hidden = _WORD.sub(hide, " ".join(text.translate(_TYPESET).split()))
    try:
        if "#" in hidden:
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(hidden, mode="eval")
        return _Reader(words, scope).read(tree.body)
    except (SyntaxError, ValueError, OverflowError):
        raise ExpressionError(f"{text[:80]!r} is not a valid expression") from None
    except (RecursionError, MemoryError):
        raise ExpressionError("the expression is nested too deeply") from None


class _Reader:
    def __init__(self, words: list[str], scope: Scope) -> None:
        self._words = {f"_{index}": word for index, word in enumerate(words)}
        self._scope = scope

    def read(self, node: ast.expr) -> Expression:
        match node:
            case ast.Constant(value=int() | float() as value):
                return number(float(value))
            case ast.Constant(value=complex() as value):
                if not self._scope.complex:
                    raise ExpressionError("an imaginary number needs complex = true")
                return number(value)
            case ast.Name():
                return self._name(self._word(node))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.read(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return Expression("negative", (self.read(node.operand),))
            case ast.BinOp(op=ast.BitXor()):
                raise ExpressionError("write a power as **, not ^")
            case ast.BinOp() if type(node.op) in _OPERATORS:
                operands = (self.read(node.left), self.read(node.right))
                return Expression(_OPERATORS[type(node.op)], operands)
            case ast.Subscript(value=ast.Name() as signal):
                return self._lag(self._word(signal), node.slice)
            case ast.Call(func=ast.Name() as function, keywords=[]):
                return self._call(self._word(function), node.args)
        raise ExpressionError(
            "an expression may hold only numbers, names, + - * / **, brackets and the functions "
            + ", ".join(FUNCTIONS)
        )

    def _word(self, node: ast.Name) -> str:
        return self._words.get(node.id, node.id)

    def _name(self, word: str) -> Expression:
        scope = self._scope
        if word in scope.lets:
            return scope.lets[word]
        if word in scope.roles:
            return variable(word)
        if word == "pi":
            return number(math.pi)
        raise ExpressionError(f"unknown name {word!r}{suggest(word, [*scope.roles, *scope.lets])}")

    def _lag(self, word: str, index: ast.expr) -> Expression:
        if word not in self._scope.signals:
            self._name(word)
            raise ExpressionError(f"{word}[...]: only a regression's inputs and outputs have lags")
        match index:
            case ast.Constant(value=0):
                return variable(word)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as lag)):
                if lag > MAX_LAG:
                    raise ExpressionError(f"the lag of {word} is beyond the limit of {MAX_LAG}")
                return variable(lagged(word, lag))
        raise ExpressionError(f"a lag is a negative whole number, as in {word}[-1]")

    def _call(self, word: str, args: list[ast.expr]) -> Expression:
        if word == "interp" and word not in self._scope.tables:
            if len(args) != 3:
                raise ExpressionError("interp() takes a value, a list of x and a list of y")
            table = points(*map(ast.literal_eval, args[1:]))
            return Expression("interp", (self.read(args[0]),), table)
        counts = FUNCTIONS | (COMPLEX_FUNCTIONS if self._scope.complex else {})
        counts |= dict.fromkeys(self._scope.tables, 1)
        if word not in counts:
            raise ExpressionError(f"unknown function {word!r}{suggest(word, counts)}")
        if len(args) != counts[word] and not (word in ("min", "max") and len(args) > 2):
            raise ExpressionError(f"{word}() takes {counts[word]} argument(s), not {len(args)}")
        operands = tuple(map(self.read, args))
        if word in self._scope.tables:
            return Expression("interp", operands, self._scope.tables[word])
        return Expression("**" if word == "pow" else word, operands)
