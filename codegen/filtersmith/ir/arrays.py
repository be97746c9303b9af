"""Symbolic windows on a filter's memory. In-place arithmetic on them records steps on a tape.

A step works through its first operand row by row, one rounding to an entry, and broadcasts the
others as NumPy does. Unlike NumPy's, it reads each entry only when it needs it, so
`a[1:] += a[:-1]` is a running sum. That is the only reduction there is, and its order is fixed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from itertools import pairwise
from typing import NamedTuple, TypeAlias

Index: TypeAlias = int | slice | tuple[int | slice, int | slice]


class Each(Enum):
    """What a step does to each entry, as a template over its operands."""

    COPY = "{0}[:] = {1}"  # as bytes, between contiguous views of one size that do not overlap
    ADD = "{0} += {1}"
    SUB = "{0} -= {1}"
    MUL = "{0} *= {1}"
    DIV = "{0} /= {1}"
    MASK = "{0} *= {1} < {2}"


@dataclass(frozen=True)
class View:
    """A matrix whose entry (i, j) is the cell `start + i * down + j * across`.

    Indexing always gives a matrix, and a vector is one row. In a `Loop`, `drift` is what each
    round adds to `start`, `rows` and `columns`.
    """

    tape: Tape = field(compare=False, repr=False)
    name: str = field(compare=False)
    start: int
    rows: int
    columns: int
    down: int
    across: int = 1
    drift: tuple[int, int, int] = (0, 0, 0)

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def cells(self) -> list[int]:
        rows, columns = range(self.rows), range(self.columns)
        return [self.start + i * self.down + j * self.across for i in rows for j in columns]

    @property
    def T(self) -> View:
        return replace(
            self, rows=self.columns, columns=self.rows, down=self.across, across=self.down
        )

    @property
    def diagonal(self) -> View:
        return replace(self, rows=1, across=self.down + self.across)

    def named(self, name: str) -> View:
        return replace(self, name=name)

    def __getitem__(self, index: Index) -> View:
        first, second = index if isinstance(index, tuple) else (index, slice(None))
        rows, columns = _span(first, self.rows), _span(second, self.columns)
        start = self.start + rows.start * self.down + columns.start * self.across
        return replace(self, start=start, rows=len(rows), columns=len(columns))

    def __setitem__(self, index: Index, source: View) -> None:
        target = self[index]
        if target != source:  # `a[i] += b` ends by assigning a[i] to itself
            for view in (target, source):
                assert view.cells == list(range(view.start, view.start + target.size))
            self.tape.record(Each.COPY, target, source)

    def __iadd__(self, other: View) -> View:
        return self.tape.record(Each.ADD, self, other)

    def __isub__(self, other: View) -> View:
        return self.tape.record(Each.SUB, self, other)

    def __imul__(self, other: View) -> View:
        return self.tape.record(Each.MUL, self, other)

    def __itruediv__(self, other: View) -> View:
        return self.tape.record(Each.DIV, self, other)

    def keep_where_less(self, a: View, b: View) -> None:
        """Multiply by 1 where a < b, and by 0 elsewhere."""
        self.tape.record(Each.MASK, self, a, b)


def _span(index: int | slice, length: int) -> range:
    if isinstance(index, int):
        return range(range(length)[index], range(length)[index] + 1)
    assert index.step is None
    return range(length)[index]


class Apply(NamedTuple):
    each: Each
    operands: tuple[View, ...]


class Run(NamedTuple):
    """A scalar kernel. If it exits or rejects, so does the whole routine."""

    kernel: str


class When(NamedTuple):
    """Steps that are taken only if a cell is not zero."""

    cell: int
    steps: list[Step]


class Loop(NamedTuple):
    rounds: int
    steps: list[Step]


Step: TypeAlias = Apply | Run | When | Loop


class Tape:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.reach = 0  # the memory that it takes to hold each view's rows at their full pitch

    def record(self, each: Each, target: View, *sources: View) -> View:
        if target.size:
            self.steps.append(Apply(each, (target, *sources)))
            for view in (target, *sources):
                pitch = max(view.rows * view.down, view.columns * view.across)
                self.reach = max(self.reach, view.start + pitch)
        return target

    @contextmanager
    def when(self, condition: View) -> Iterator[None]:
        outer, self.steps = self.steps, []
        yield
        outer.append(When(condition.start, self.steps))
        self.steps = outer

    def loop(self, indices: range) -> Iterator[int]:
        """Every round must record the same steps, on views that move evenly with the index."""
        outer, rounds = self.steps, []
        for index in indices:
            self.steps = []
            yield index
            rounds.append(self.steps)
        if len(rounds) > 1:
            outer.append(Loop(len(rounds), _rolled(rounds)))
        elif rounds:
            outer += rounds[0]
        self.steps = outer


def _rolled(rounds: Sequence[list[Step]]) -> list[Step]:
    steps: list[Step] = []
    for same in zip(*rounds, strict=True):
        applies = [step for step in same if isinstance(step, Apply)]
        whens = [step for step in same if isinstance(step, When)]
        if len(whens) == len(rounds):
            steps.append(When(whens[0].cell, _rolled([when.steps for when in whens])))
        else:
            assert len(applies) == len(rounds), "a loop holds no kernel and no other loop"
            operands = zip(*(step.operands for step in applies), strict=True)
            steps.append(Apply(applies[0].each, tuple(map(_drifting, operands))))
    return steps


def _drifting(views: Sequence[View]) -> View:
    first = views[0]
    (drift,) = {
        (b.start - a.start, b.rows - a.rows, b.columns - a.columns) for a, b in pairwise(views)
    }
    return replace(first, drift=drift)


def walk(steps: Sequence[Step], rounds: int = 1) -> Iterator[tuple[Apply | Run, int]]:
    """The steps that do something, each with the most times that it is taken."""
    for step in steps:
        if isinstance(step, When | Loop):
            yield from walk(step.steps, step.rounds if isinstance(step, Loop) else rounds)
        else:
            yield step, rounds


def operations(step: Apply, rounds: int) -> int:
    view = step.operands[0]
    _, rows, columns = view.drift
    sizes = ((view.rows + k * rows) * (view.columns + k * columns) for k in range(rounds))
    return 0 if step.each is Each.COPY else sum(sizes)
