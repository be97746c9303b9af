"""Learners that follow the gradient, at a cost proportional to the number of weights."""

from __future__ import annotations

from collections.abc import Sequence

from filtersmith.estimators.algebra import evaluate_scalar, inverse_or_zero, zeros
from filtersmith.estimators.learner import Learner, Sample
from filtersmith.ir.frame import Frame
from filtersmith.ir.node import Scalar, less, negate, select
from filtersmith.model.regression import LmsModel, PerceptronModel

_CARRY = 2.0**20


class LeastMeanSquares(Learner[LmsModel]):
    """w <- (1 - step leak) w + step H' W e"""

    def declare(self) -> None:
        if self.model.step is None:
            # One float stops counting at 2**24, and by then the steps are too small to add to w.
            self.count = self.builder.block("count", ["carried", "rest"])
            self.lost = self.builder.block("lost", self.model.estimates)

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        model, w = self.model, frame.read(self.x)
        epsilon, leak = (evaluate_scalar(f, frame.params) for f in (model.epsilon, model.leak))
        step = (
            self._tick(frame) if model.step is None else evaluate_scalar(model.step, frame.params)
        )
        for setting in (epsilon, leak) if model.step is None else (epsilon, leak, step):
            frame.require(negate(less(setting, 0.0)))
        rate = step
        if model.normalized:
            energy = sum(row.weight * (row.h @ row.h) for row in sample.rows[:: model.parts])
            frame.check(energy)
            rate = step * inverse_or_zero(epsilon + energy)
        dw = zeros(self.size) - w * (step * leak)
        for row in sample.rows:
            dw = dw + row.h * (rate * row.weight * row.error)
        if model.step is None:  # Kahan's summation
            dw = dw + frame.read(self.lost)
            frame.write(self.lost, dw - ((w + dw) - w))
        self.write_weights(frame, sample, w + dw)
        return ()

    def _tick(self, frame: Frame) -> Scalar:
        """Count the sample, and return 1 / t."""
        carried, rest = frame.read(self.count)
        carry = select(less(rest, _CARRY), 0.0, _CARRY)
        frame.write(self.count, [carried + carry, rest + 1 - carry], checked=False)
        step: Scalar = 1 / (carried + (rest + 1))
        return step


class Perceptron(Learner[PerceptronModel]):
    """w <- w + y h', whenever the sign of h w is not the label y."""

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        h, label, w = sample.H[0], sample.y[0], frame.read(self.x)
        frame.require(less(abs(abs(label) - 1), 2.0**-24))
        frame.check(h @ w)
        self.write_weights(frame, sample, w + h * select(less(0.0, label * (h @ w)), 0.0, label))
        return ()
