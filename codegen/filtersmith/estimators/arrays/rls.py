"""Recursive least squares from a prior, on arrays."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from filtersmith.estimators.algebra import TINY, evaluate, is_sample, read_one
from filtersmith.estimators.arrays.algebra import (
    copy,
    count_less,
    repeated,
    require_finite,
    row_sums,
    spread,
    times_vector,
)
from filtersmith.estimators.arrays.forms import FORMS, DeadZone, Equations, Factored
from filtersmith.estimators.learner import Sample, as_measurement
from filtersmith.estimators.rls import (
    RecursiveLeastSquares,
    forgetting_factor,
    stall_level,
    variance_limits,
)
from filtersmith.ir.arrays import View
from filtersmith.ir.frame import Array, Frame, array
from filtersmith.ir.node import Node, Op, Scalar, is_zero, less, minimum, select
from filtersmith.ir.plan import ArrayBuilder
from filtersmith.model.regression import RlsModel
from filtersmith.status import Status

_SHORTEST_RUN = 3  # fewer lags are quicker to fetch one by one


class ArrayLeastSquares(RecursiveLeastSquares):
    builder: ArrayBuilder

    def __init__(self, model: RlsModel, builder: ArrayBuilder) -> None:
        super().__init__(model, builder)
        self.belief = FORMS[model.form](builder, self.x, self.P)
        builder.undone = min((line.start for line in self._lines.values()), default=None)
        self._h: View | None = None  # the regressors, if there is one output

    def reset(self, frame: Frame) -> None:
        assert self.model.P0 is not None
        self.put_covariance(frame, evaluate(self.model.P0, frame.params))

    def put_covariance(self, frame: Frame, P: Array) -> None:
        self.belief.start(P)

    # The sample

    def _shift(self, frame: Frame) -> None:
        b = self.builder
        for block in self._lines.values():
            line = b.vector("lags", block)
            line[:, :-1] = copy(b, "work", line[:, 1:])
        frame = b.stage()
        given = frame.arguments(self.arguments)
        for name, block in self._lines.items():
            latest = select(is_sample(given[name]), given[name], math.nan)
            frame.store(block.stop - 1, latest, checked=False)

    def sample(self, frame: Frame) -> Sample:
        b = self.builder
        if len(self.model.outputs) == 1:
            values = self._values(b.stage(), self.arguments, shifted=True)
            self._h = self._gather(evaluate(self.model.regressors, values)[0])
            self._fitted = times_vector(b, self._h, self.belief.x)
            b.stage(postponed=frame)
        return super().sample(frame)

    def fitted(self, frame: Frame, H: Array) -> Array:
        return array([frame.load(self._fitted.start)]) if self._h else super().fitted(frame, H)

    def _gather(self, entries: Array) -> View:
        b, runs, rest = self.builder, list(_runs(entries)), entries.copy()
        for first, stop, _ in runs:
            rest[first:stop] = 0.0
        h = b.given("h", rest)
        for first, stop, step in runs:
            source = b.view("lags", int(entries[first].value), 1, stop - first)
            spread(b, h[:, first:stop], replace(source, across=step))
        return h

    def _equations(self, sample: Sample) -> Equations:
        b, rows = self.builder, sample.rows
        if self._h:
            (counts,), r = as_measurement(rows[0]._replace(h=array([1.0])))
            H, variances = self._h, [r]
            if counts != 1:
                H = copy(b, "rows", H)
                H *= b.given("counts", counts)
        else:
            entries, variances = map(list, zip(*map(as_measurement, rows), strict=True))
            H = b.given("H", entries)
        errors = array(select(less(TINY, row.weight), row.error, 0.0) for row in rows)
        return Equations(H, b.put(b.scratch("y", 1, len(rows)), errors), b.given("r", variances))

    # The update

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        b, equations = self.builder, self._equations(sample)
        several = self.posterior is not None and not self._h
        original = (b.given("H", sample.H), b.given("y", sample.y)) if several else None
        if not is_zero(forgetting_factor(frame, self.model) - 1):
            self._forget()
        s = self.belief.correct(equations)
        if self.posterior and original:
            posterior = b.vector("posterior", self.posterior)
            posterior[:] = original[1]
            posterior -= times_vector(b, original[0], self.belief.x).T
            require_finite(b, posterior)
        require_finite(b, self.belief.state, s)
        self._extras(b.frame, equations, s)
        return self.resetting(frame)

    def _extras(self, frame: Frame, equations: Equations, s: View) -> None:
        views = (equations.y, equations.r, s)
        left, r, variances = (array(map(frame.load, view.cells)) for view in views)
        gamma: Scalar = (r / variances)[:: self.model.parts].prod()
        if self.gamma:
            frame.store(self.gamma.start, gamma)
        if self.posterior and self._h:
            frame.store(self.posterior.start, gamma * read_one(frame, self.errors))
        if self.cost:
            past = forgetting_factor(frame, self.model) * read_one(frame, self.cost)
            frame.store(self.cost.start, past + left @ (left / variances))

    def _forget(self) -> None:
        """P <- P / forgetting, except where that would wind it up."""
        b, belief = self.builder, self.belief
        growth = b.given("growth", 1 / forgetting_factor(b.frame, self.model))
        usual, limits = variance_limits(b.frame, self.model)
        if isinstance(belief, Factored):
            belief.d *= growth
            if self.model.guarded:
                self._cap(belief, usual, limits)
            return
        if self.model.guarded:
            variances = belief.variances()
            variances *= growth
            too_large = count_less(b, repeated(b, "limit", limits), variances)
            frame = b.stage()
            held = less(0.0, frame.load(too_large.start))
            frame.flag(held, Status.WINDUP)
            growth = b.given("growth", select(held, 1.0, frame.load(growth.start)))
        belief.stored *= growth

    def _cap(self, belief: Factored, usual_entries: Array, limit_entries: Array) -> None:
        b, d = self.builder, belief.d
        usual = repeated(b, "usual", array(map(minimum, usual_entries, limit_entries)))
        limit = repeated(b, "limit", limit_entries)
        stall = b.given("stall", stall_level(b.frame, forgetting_factor(b.frame, self.model)))
        unexcited = copy(b, "unexcited", count_less(b, usual, d))
        belief.dead_zone = DeadZone(unexcited, b.scratch("zone", 1, self.size))
        with b.tape.when(unexcited):
            spread(b, belief.dead_zone.shares, stall).keep_where_less(usual, d)
            capped = spread(b, b.scratch("capped", 1, self.size), limit)
            capped.keep_where_less(limit, d)
            excess = copy(b, "excess", d)
            excess.keep_where_less(limit, d)
            d -= excess
            d += capped
            total = row_sums(capped)
            frame = b.stage()
            frame.flag(less(0.0, frame.load(total.start)), Status.WINDUP)


def _runs(entries: Array) -> Iterator[tuple[int, int, int]]:
    """The first index, the stop and the step of each stretch that is loaded from adjacent cells."""
    cells = [e.value if isinstance(e, Node) and e.op is Op.LOAD else math.nan for e in entries]
    first = 0
    while first + 1 < len(cells):
        step, stop = cells[first + 1] - cells[first], first + 1
        while abs(step) == 1 and stop < len(cells) and cells[stop] - cells[stop - 1] == step:
            stop += 1
        if stop - first >= _SHORTEST_RUN:
            yield first, stop, int(step)
            first = stop
        else:
            first += 1
