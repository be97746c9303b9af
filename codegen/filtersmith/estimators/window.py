"""Least squares over the last L samples, without ever subtracting one.

Subtracting an old sample leaves its rounding error behind, and that of an outlier can exceed all
that remains. Here the window is rebuilt at each step from sums that hold no departed sample.

Time is cut into blocks of L // 2 samples. The window is then the end of the block before last,
all of the last block, and the current block so far:

    ...... [  tail ][      last      ][ current  ]
                    |<-------- recent ---------->|

`recent` and `current` just grow, and at a new block one becomes the other. Meanwhile the last block
is summed backwards, a sample a step, which gives each of its tails in time for the next block.
They are needed in the opposite order, so one array of slots serves if it is walked to and fro: a
slot gives up a tail and a sample, and takes a new one of each. Every step costs the same.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from filtersmith.estimators.algebra import back_substitute, evaluate, factor, identity, where
from filtersmith.estimators.information import ExactStart, Information
from filtersmith.estimators.learner import Sample
from filtersmith.ir.frame import Frame, array
from filtersmith.ir.node import Scalar, less, select


class MovingWindow(ExactStart):
    def declare(self) -> None:
        super().declare()
        builder, size, model = self.builder, self.size, self.model
        self.half = model.window // 2
        self.width = size * (size + 3) // 2 + bool(self.cost)
        self.record = self.width + len(model.outputs) * (size + 2)
        self.recent, self.current, self.backwards, self.tail = (
            builder.block(name, map(str, range(self.width)))
            for name in ("recent", "current", "backwards", "tail")
        )
        self.place = builder.block("place", ["phase", "returning"])
        self.slots = builder.block("slots", map(str, range(self.half * self.record)))

    def prior(self, frame: Frame) -> list[Scalar]:
        if self.model.P0 is None:
            return [0.0] * self.width
        U, d = factor(frame, evaluate(self.model.P0, frame.params))
        for variance in d:
            frame.require(less(0.0, variance))
        inverse = back_substitute(U, identity(self.size))
        z = inverse @ evaluate(self.model.x0, frame.params)
        return Information(inverse, 1 / d, z).cells(bool(self.cost))

    def reset(self, frame: Frame) -> None:
        frame.start(self.current, self.prior(frame))
        self.store(frame, Information.from_cells(self.prior(frame), self.size))

    def learn(self, frame: Frame, sample: Sample) -> Sequence[str]:
        """These sums are not checked. Should one overflow, time alone must be able to clear it."""
        phase, returning = frame.read(self.place)
        first, last = less(phase, 0.5), less(self.half - 1.5, phase)
        slot = select(less(0.5, returning), (self.half - 1) - phase, phase)
        # Clamped, so that not even a corrupted counter can reach outside the slots.
        offset = (
            select(less(0.0, slot), select(less(slot, self.half - 0.5), slot, 0.0), 0.0)
            * self.record
        )
        found = array(frame.fetch(self.slots.start + i, offset) for i in range(self.record))
        new = [[*row.h, row.y, row.weight] for row in sample.rows]

        def grown(cells: Sequence[Scalar], rows: Sequence[Sequence[Scalar]]) -> list[Scalar]:
            total = Information.from_cells(cells, self.size)
            for *h, y, weight in rows:
                total.insert(array(h), y, weight)
            return total.cells(bool(self.cost))

        current = frame.read(self.current)
        recent = where(first, current, frame.read(self.recent))
        frame.write(self.recent, grown(list(recent), new), checked=False)
        current = where(first, array(self.prior(frame)), current)
        frame.write(self.current, grown(list(current), new), checked=False)
        shorter = list(where(first, 0.0, frame.read(self.backwards)))
        longer = grown(shorter, found[self.width :].reshape(len(new), -1).tolist())
        frame.write(self.backwards, longer, checked=False)
        tail = longer if self.model.window % 2 else shorter
        for i, value in enumerate([*tail, *np.ravel(array(new))]):
            frame.put(self.slots.start + i, offset, value)
        frame.write(self.tail, found[: self.width], checked=False)
        turned = select(last, 1 - returning, returning)
        frame.write(self.place, [select(last, 0.0, phase + 1), turned], checked=False)
        self._combine(self.builder.kernel("solve"))
        return ["solve"]

    def _combine(self, frame: Frame) -> None:
        sample = self.sample(frame)  # a sample that was passed over leaves this kernel too
        known = Information.from_cells(frame.read(self.recent), self.size)
        known.merge(Information.from_cells(frame.read(self.tail), self.size))
        ready = self.model.P0 is not None or known.determined(frame.graph.wide)
        self.solve(frame, sample, known, ready)
