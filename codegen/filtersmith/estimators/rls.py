"""Recursive least squares from a prior: a Kalman filter whose state stands still, and forgets."""

from __future__ import annotations

from collections.abc import Sequence

from filtersmith.estimators.algebra import TINY, evaluate, evaluate_scalar, read_one, zeros
from filtersmith.estimators.forms import FORMS, Factored, Form, Standard
from filtersmith.estimators.learner import Learner, Sample, as_measurement
from filtersmith.ir.frame import Array, Frame, array
from filtersmith.ir.functions import power
from filtersmith.ir.node import Scalar, any_of, is_zero, less, maximum, minimum, negate, select
from filtersmith.model.regression import RlsModel
from filtersmith.status import Status

HEADROOM = {"ud": 1e4, "joseph": 100.0, "standard": 100.0}
"""How far a variance may grow beyond its start. Only the ud form stays accurate that far."""

LARGEST_VARIANCE = 1e30


def forgetting_factor(frame: Frame, model: RlsModel) -> Scalar:
    value = evaluate_scalar(model.forgetting, frame.params)
    frame.require(less(0.0, value))
    frame.require(negate(less(1.0, value)))
    return value


def variance_limits(frame: Frame, model: RlsModel) -> tuple[Array, Array]:
    """For each weight, a variance that shows poor data, and the most that it may have."""
    assert model.P0 is not None and model.reset_to is not None
    values, size = frame.params, len(model.estimates)
    # The last weight to be learned waits about as many samples as there are weights.
    wait = 1 / maximum(power(evaluate_scalar(model.forgetting, values), size), 1e-3)
    starts = zip(*(evaluate(P, values).diagonal() for P in (model.P0, model.reset_to)), strict=True)
    usual = array((a if a is b else maximum(a, b)) * wait for a, b in starts)
    if model.max_variance is None:
        return usual, array(minimum(v * HEADROOM[model.form], LARGEST_VARIANCE) for v in usual)
    limit = evaluate_scalar(model.max_variance, values)
    frame.require(less(0.0, limit))
    return array(minimum(v, limit * 0.5) for v in usual), array([limit] * size)


def stall_level(frame: Frame, forgetting: Scalar) -> Scalar:
    """In a direction that no data excite, U'h should fall to zero but stalls at this share of h.

    Times a wound-up d, that rounding error would walk the weights away.
    """
    return (2.0**-51 if frame.graph.wide else 2.0**-21) / maximum(1 - forgetting, 2.0**-12)


class RecursiveLeastSquares(Learner[RlsModel]):
    def declare(self) -> None:
        self.form = FORMS[self.model.form]
        self.P = self.builder.covariance(self.form.kind)
        self.gamma = self.extra("gamma", ["gamma"], "the last conversion factor")
        self.cost = self.extra("cost", ["cost"], "the minimum cost so far")
        self.age = self.builder.block("age", ["samples"]) if self.model.reset_every else None

    def reset(self, frame: Frame) -> None:
        assert self.model.P0 is not None
        frame.start(self.P, self.form.of(frame, evaluate(self.model.P0, frame.params)).cells())

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        P = self.form.read(frame, self.P, self.size)
        forgetting = forgetting_factor(frame, self.model)
        if not is_zero(forgetting - 1):
            self.forget(frame, P, forgetting)
        dw = zeros(self.size)
        gamma: Scalar = 1.0
        cost = forgetting * read_one(frame, self.cost) if self.cost else 0.0
        for index, row in enumerate(sample.rows):
            h, r = as_measurement(row)
            error = select(less(TINY, row.weight), row.error - h @ dw, 0.0)
            Ph, inverse = P.absorb(h, r)
            pull = error * inverse
            dw, cost = dw + Ph * pull, cost + error * pull
            if index % self.model.parts == 0:  # both parts of a complex output have the same
                gamma = gamma * (r * inverse)
        self.write_weights(frame, sample, frame.read(self.x) + dw)
        if self.posterior and len(sample.rows) == 1:  # the same, without the cancellation
            frame.store(self.posterior.start, gamma * sample.errors[0])
        frame.write(self.P, P.cells())
        for block, value in ((self.gamma, gamma), (self.cost, cost)):
            if block:
                frame.store(block.start, value)
        return self.resetting(frame)

    def forget(self, frame: Frame, P: Form, forgetting: Scalar) -> None:
        """P <- P / forgetting, except where that would wind it up."""
        growth = 1 / forgetting
        usual, limits = variance_limits(frame, self.model)
        if isinstance(P, Standard):
            pairs = zip(P.P.diagonal(), limits, strict=True)
            held = self.model.guarded and any_of(less(limit, v * growth) for v, limit in pairs)
            frame.flag(held, Status.WINDUP)
            P.P = P.P * select(held, 1.0, growth)
            return
        assert isinstance(P, Factored)
        P.d = P.d * growth
        if not self.model.guarded:
            return
        stall = stall_level(frame, forgetting)
        P.dead_zone = array(select(less(u, d), stall, 0.0) for u, d in zip(usual, P.d, strict=True))
        for j, limit in enumerate(limits):
            frame.flag(less(limit, P.d[j]), Status.WINDUP)
            P.d[j] = minimum(P.d[j], limit)

    def put_covariance(self, frame: Frame, P: Array) -> None:
        frame.write(self.P, self.form.of(frame, P).cells())

    def resetting(self, learning: Frame) -> list[str]:
        model, builder = self.model, self.builder
        assert model.reset_to is not None
        names = ["reset_covariance", "reset_when_due"] if self.age else ["reset_covariance"]
        for name in names:
            frame = builder.kernel(name)
            self.put_covariance(frame, evaluate(model.reset_to, frame.params))
            if self.age:
                frame.store(self.age.start, 0.0)
        if self.age:
            learning.store(self.age.start, read_one(learning, self.age) + 1, checked=False)
            frame.exit(less(read_one(frame, self.age), model.reset_every - 0.5), Status(0))
        doc = "Put the covariance back, so that the weights can move quickly again."
        builder.call("reset_covariance", doc, (), names[:1])
        return names[1:]
