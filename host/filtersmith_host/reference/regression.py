"""Least squares and the gradient learners, from their definitions."""

from __future__ import annotations

from abc import abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from filtersmith import Status
from filtersmith.model.expression import lagged
from filtersmith.model.regression import (
    LmsModel,
    PerceptronModel,
    ProjectionModel,
    Regression,
    RlsModel,
)
from filtersmith_host.reference.base import Matrix, Reference, are_samples

M = TypeVar("M", bound=Regression)


class Equations(NamedTuple):
    """The usable part of one sample: y = H w, with the weight matrix W."""

    H: Matrix
    y: Matrix
    W: Matrix
    usable: Matrix  # which of the model's outputs these are
    status: int

    def whitened(self) -> Matrix:
        """Rows [h, y] whose plain sum of squared errors is the weighted one."""
        strengths, directions = np.linalg.eigh(self.W)
        root = (directions * np.sqrt(np.maximum(strengths, 0))).T
        return root @ np.column_stack([self.H, self.y])


class Samples:
    """Turns the arguments of successive steps into equations."""

    def __init__(self, model: Regression) -> None:
        self._model = model
        self._past = {name: deque([np.nan] * lag, lag) for name, lag in model.lags.items()}
        rows = zip(model.regressors.entries, model.W.entries, strict=True)
        self._used = [set().union(*(entry.names for entry in [*h, *w])) for h, w in rows]

    def values(self, args: Sequence[float], params: Mapping[str, float]) -> dict[str, float]:
        """Everything that a regressor may name. What is bad or not yet known is NaN."""
        now = np.where(are_samples(args), args, np.nan)
        values = {**params, **dict(zip(self._model.columns, now, strict=True))}
        for name, past in self._past.items():
            values |= {lagged(name, k): value for k, value in enumerate(past, 1)}
        return values

    def remember(self, args: Sequence[float]) -> None:
        for name, value, good in zip(self._model.columns, args, are_samples(args), strict=True):
            if name in self._past:
                self._past[name].appendleft(value if good else np.nan)

    def take(self, args: Sequence[float], params: Mapping[str, float]) -> Equations:
        model, values = self._model, self.values(args, params)
        self.remember(args)
        H, W = model.regressors(values), model.W(values)
        y = np.array([values[name] for name in model.outputs])
        gaps = [{name for name in used if np.isnan(values[name])} for used in self._used]

        def together(rows: ArrayLike) -> Matrix:
            return np.reshape(rows, (-1, model.parts)).all(axis=1).repeat(model.parts)

        fresh = together(~np.isnan(y) & [gap.isdisjoint(model.columns) for gap in gaps])
        waiting = fresh & ~together([not gap for gap in gaps])
        usable = fresh & ~waiting & together(np.isfinite(H).all(axis=1))
        status = Status.FILLING * int(waiting.any())
        if (~usable & ~waiting).any() and (usable.any() or not status):
            status |= Status.SKIPPED
        if not usable.all():  # what is left has the weights of its own variances
            cross, lost = W[np.ix_(usable, ~usable)], W[np.ix_(~usable, ~usable)]
            W = W[np.ix_(usable, usable)]
            if cross.any():
                W = W - cross @ np.linalg.pinv(np.nan_to_num(lost)) @ cross.T
        if not np.isfinite(W).all() or (W.diagonal() < 0).any():
            usable, status = usable & False, Status.REJECTED
        return Equations(H[usable], y[usable], W, usable, status)


class RegressionReference(Reference, Generic[M]):
    def __init__(self, model: M) -> None:
        self.model = model
        super().__init__(model)

    def reset(self) -> None:
        self.x = self.model.x0(self.params)
        self.innovation = np.zeros(len(self.model.outputs))
        self.samples = Samples(self.model)

    def covariance(self) -> Matrix | None:
        return None

    @abstractmethod
    def learn(self, sample: Equations) -> int: ...

    def perform(self, name: str, args: Sequence[float]) -> int:
        if name != "step":
            return 0
        sample = self.samples.take(args, self.params)
        if not sample.usable.any():
            return sample.status
        errors = np.zeros(len(sample.usable))
        errors[sample.usable] = sample.y - sample.H @ self.x
        status = self.learn(sample)
        if status == Status.REJECTED:
            return status
        self.innovation = errors
        return sample.status | status


class RlsReference(RegressionReference[RlsModel]):
    """Keeps the triangle [R, z] of a QR factorisation of all the weighted equations so far."""

    def reset(self) -> None:
        super().reset()
        model, n = self.model, len(self.x)
        self.prior = np.zeros((n, n + 1)) if model.P0 is None else self._rows(model.P0(self.params))
        self.triangle, self.ready, self.age = self.prior, model.P0 is not None, 0
        self.window: deque[Matrix] = deque(maxlen=model.window)

    def _rows(self, P: Matrix) -> Matrix:
        """Equations that say w = x with covariance P. A variance of zero is taken as very small."""
        spread = np.sqrt(np.maximum(P.diagonal(), 1e-60))
        strengths, directions = np.linalg.eigh(
            P / np.outer(spread, spread) + np.diag(spread <= 1e-30)
        )
        root = (directions / np.sqrt(np.maximum(strengths, 1e-20))).T / spread
        if not np.triu(P, 1).any():
            root = np.diag(1 / spread)
        R = np.linalg.qr(root, mode="r")
        return np.column_stack([R, R @ self.x])

    def covariance(self) -> Matrix:
        n = len(self.x)
        if not self.ready:
            return np.diag(np.full(n, np.inf))
        root: Matrix = solve_triangular(self.triangle[:, :n], np.eye(n))
        return root @ root.T

    def perform(self, name: str, args: Sequence[float]) -> int:
        if name == "reset_covariance" and self.model.reset_to is not None:
            self.triangle, self.age = self._rows(self.model.reset_to(self.params)), 0
        return super().perform(name, args)

    def learn(self, sample: Equations) -> int:
        model, n, status = self.model, len(self.x), 0
        if model.window:
            self.window.append(sample.whitened())
            rows = [self.prior, *self.window]
        else:
            kept, status = self._forgetting()
            rows = [np.sqrt(kept)[:, None] * self.triangle, sample.whitened()]
        self.triangle = np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))[:n]
        R = self.triangle[:, :n]
        self.ready = model.P0 is not None or bool(
            (abs(R.diagonal()) > 1e-12 * np.linalg.norm(R, axis=0) + 1e-150).all()
        )
        if not self.ready:
            return Status.NOT_READY
        self.x, self.age = solve_triangular(R, self.triangle[:, n]), self.age + 1
        if self.age == model.reset_every:
            self.perform("reset_covariance", ())
        return status

    def _forgetting(self) -> tuple[Matrix, int]:
        """The share of its weight that each row keeps. 1 / R[j, j]**2 is the D[j] of P = U D U'."""
        model, n = self.model, len(self.x)
        factor = float(model.forgetting(self.params))
        kept = np.full(n, factor)
        if factor == 1 or model.P0 is None or model.reset_to is None or not model.guarded:
            return kept, 0
        if model.max_variance is None:
            start = np.maximum(model.P0(self.params), model.reset_to(self.params)).diagonal()
            limit = start * (1e4 if model.form == "ud" else 100) / max(factor**n, 1e-3)
        else:
            limit = model.max_variance(self.params)
        limit = np.clip(limit, 1e-59, 1e30)
        if model.form != "ud":
            held = bool((self.covariance().diagonal() / factor > limit).any())
            return (np.ones(n), Status.WINDUP) if held else (kept, 0)
        needed = 1 / (limit * self.triangle.diagonal() ** 2)
        return np.maximum(kept, needed), Status.WINDUP * int((needed > kept).any())


class ProjectionReference(RegressionReference[ProjectionModel]):
    """The weights nearest to x0 that fit every independent sample."""

    def reset(self) -> None:
        super().reset()
        self.start, self.rows = self.x, np.zeros((0, len(self.x) + 1))

    def covariance(self) -> Matrix:
        basis = np.linalg.qr(self.rows[:, :-1].T, mode="complete")[0][:, len(self.rows) :]
        return basis @ basis.T

    def learn(self, sample: Equations) -> int:
        status = 0
        for h, y in zip(sample.H, sample.y, strict=True):
            size = np.linalg.norm(h)
            if np.linalg.norm(self.covariance() @ h) > self.model.tolerance * size:
                self.rows = np.vstack([self.rows, np.append(h, y) / size])
            else:
                status = Status.DEPENDENT
        H, y = self.rows[:, :-1], self.rows[:, -1]
        self.x = self.start + np.linalg.pinv(H) @ (y - H @ self.start)
        return status


class LmsReference(RegressionReference[LmsModel]):
    def reset(self) -> None:
        super().reset()
        self.count = 0

    def learn(self, sample: Equations) -> int:
        model, (H, y, W, _, _) = self.model, sample
        self.count += 1
        step = 1 / self.count if model.step is None else float(model.step(self.params))
        descent = H.T @ W @ (y - H @ self.x)
        if model.normalized:
            energy = model.epsilon(self.params) + np.trace(H.T @ W @ H) / model.parts
            descent = descent / energy if energy > 0 else descent * 0
        self.x = self.x + step * (descent - model.leak(self.params) * self.x)
        return 0


class PerceptronReference(RegressionReference[PerceptronModel]):
    def learn(self, sample: Equations) -> int:
        (h,), (label,) = sample.H, sample.y
        if abs(label) != 1:
            return Status.REJECTED
        if np.sign(h @ self.x) != label:
            self.x = self.x + label * h
        return 0
