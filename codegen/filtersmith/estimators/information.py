"""Least squares in information form, which can start from no information at all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from filtersmith.estimators.algebra import (
    back_substitute,
    from_triangle,
    inverse_or_zero,
    join_factors,
    read_one,
    split_factors,
    triangle,
    where,
)
from filtersmith.estimators.learner import Learner, Sample
from filtersmith.estimators.rls import forgetting_factor
from filtersmith.ir.frame import Array, Frame, array
from filtersmith.ir.node import Condition, Scalar, all_of, is_zero, less, negate, select
from filtersmith.model.regression import RlsModel
from filtersmith.status import Status

_LEAST = 2.0**-120  # the least information that can be divided by


@dataclass
class Information:
    """The cost (U w - z)' diag(d) (U w - z) + cost, with U unit upper triangular.

    It is the triangle of a QR factorisation without the square roots (Gentleman, 1973), so the
    normal equations, which would square the condition number, are never formed.
    """

    U: Array
    d: Array
    z: Array
    cost: Scalar = 0.0

    @classmethod
    def from_cells(cls, cells: Iterable[Scalar], size: int) -> Information:
        """The triangle, then z, then the cost if it is kept."""
        values, count = list(cells), size * (size + 1) // 2
        U, d = split_factors(from_triangle(values[:count], size))
        return cls(U, d, array(values[count : count + size]), *values[count + size :])

    def cells(self, with_cost: bool) -> list[Scalar]:
        return [*triangle(join_factors(self.U, self.d)), *self.z, *[self.cost][:with_cost]]

    def insert(self, h: Array, y: Scalar, weight: Scalar) -> Scalar:
        """Rotate in one equation. Returns the share of its weight that was not news."""
        row = [*h, y]
        share: Scalar = 1.0
        for i, pivot in enumerate(self.d):
            if is_zero(row[i]):
                continue
            weighted = weight * share * row[i]
            self.d[i] = pivot + weighted * row[i]
            inverse = inverse_or_zero(self.d[i], _LEAST)
            old, new = select(less(_LEAST, self.d[i]), pivot * inverse, 1.0), weighted * inverse
            # The same sum two ways. A small correction is best added; but if this equation
            # outweighs all before it, adding would cancel what is there.
            gentle = less(0.5, old)
            kept = select(gentle, 1.0, old)
            entries = [*self.U[i], self.z[i]]
            for k in range(i + 1, len(row)):
                left = row[k] - row[i] * entries[k]
                entries[k] = kept * entries[k] + new * select(gentle, left, row[k])
                row[k] = left
            self.U[i], self.z[i], share = entries[:-1], entries[-1], share * old
        self.cost = self.cost + weight * share * row[-1] * row[-1]
        return share

    def merge(self, other: Information) -> None:
        for h, y, weight in zip(other.U, other.z, other.d, strict=True):
            self.insert(h, y, weight)
        self.cost = self.cost + other.cost

    def determined(self, wide: bool) -> Condition:
        """Whether each regressor has more of its own than rounding could have left."""
        squares = self.d @ (self.U * self.U)
        floor = 2.0**-80 if wide else 2.0**-34
        return all_of(less(_LEAST + floor * s, d) for s, d in zip(squares, self.d, strict=True))

    def weights(self) -> Array:
        return back_substitute(self.U, self.z)


class ExactStart(Learner[RlsModel]):
    """With no prior the weights are those of batch least squares, once there are enough samples."""

    def declare(self) -> None:
        self.factors = self.builder.covariance("information", sparse=False)
        self.z = self.builder.block("z", self.model.estimates)
        self.cost = self.extra("cost", ["cost"], "the minimum cost so far")
        self.gamma = self.extra("gamma", ["gamma"], "the last conversion factor")

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        known = Information.from_cells([*frame.read(self.factors), *frame.read(self.z)], self.size)
        forgetting = forgetting_factor(frame, self.model)
        known.d = known.d * forgetting
        known.cost = read_one(frame, self.cost) * forgetting if self.cost else 0.0
        gamma: Scalar = 1.0
        for index, row in enumerate(sample.rows):
            share = known.insert(row.h, row.y, row.weight)
            gamma = gamma * (share if index % self.model.parts == 0 else 1.0)
        if self.gamma:
            frame.store(self.gamma.start, gamma)
        self.solve(frame, sample, known, known.determined(frame.graph.wide))
        return ()

    def solve(self, frame: Frame, sample: Sample, known: Information, ready: Condition) -> None:
        frame.flag(negate(ready), Status.NOT_READY)
        self.write_weights(frame, sample, where(ready, known.weights(), frame.read(self.x)))
        self.store(frame, known)

    def store(self, frame: Frame, known: Information) -> None:
        frame.write(self.factors, triangle(join_factors(known.U, known.d)))
        frame.write(self.z, known.z)
        if self.cost:
            frame.store(self.cost.start, known.cost)
