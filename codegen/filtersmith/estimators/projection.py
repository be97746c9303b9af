"""Orthogonal projection: move the weights the least distance that fits each sample exactly."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from filtersmith.estimators.algebra import (
    TINY,
    from_triangle,
    identity,
    read_one,
    symmetric,
    triangle,
    where,
    zeros,
)
from filtersmith.estimators.learner import Learner, Sample
from filtersmith.ir.frame import Frame
from filtersmith.ir.node import Condition, all_of, any_of, less, negate, select
from filtersmith.model.regression import ProjectionModel
from filtersmith.status import Status


class Projection(Learner[ProjectionModel]):
    """P projects onto the directions that no sample has fixed yet."""

    def declare(self) -> None:
        self.P = self.builder.covariance("full")
        self.rank = self.builder.block("rank", ["rank"], "how many independent samples there were")

    def reset(self, frame: Frame) -> None:
        frame.start(self.P, triangle(identity(self.size)))

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        P = symmetric(from_triangle(frame.read(self.P), self.size))
        rank, dw = read_one(frame, self.rank), zeros(self.size)
        passed_over: list[Condition] = []
        for h, _, error, weight in sample.rows:
            news = P @ (P @ h)  # once is enough in theory; twice removes the first's rounding
            size = news @ news
            frame.check(h @ h)
            floor = TINY + self.model.tolerance**2 * (h @ h)
            independent = all_of([less(floor, size), less(rank, self.size - 0.5)])
            gain = news * select(independent, 1 / size, 0.0)
            dw = dw + gain * (error - h @ dw)
            P = symmetric(P - np.outer(gain, news))
            rank = rank + select(independent, 1.0, 0.0)
            passed_over.append(all_of([less(0.0, weight), negate(independent)]))
        frame.flag(any_of(passed_over), Status.DEPENDENT)
        self.write_weights(frame, sample, frame.read(self.x) + dw)
        frame.write(self.P, triangle(where(less(rank, self.size - 0.5), P, 0.0)))
        frame.store(self.rank.start, rank, checked=False)
        return ()
