"""The Kalman filter as the textbook has it."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri, ndtr

from filtersmith import Model, Status
from filtersmith.model.kalman import KalmanModel, Sensor
from filtersmith.names import identifier
from filtersmith_host.reference.base import Matrix, Reference, are_samples
from filtersmith_host.reference.system import System


def wrapped_states(model: Model, x: Matrix) -> Matrix:
    """States, or differences of states, with the angles among them wrapped."""
    if isinstance(model, KalmanModel):
        return wrapped(x, model.estimates, model.angles, model.period)
    return x


def wrapped(values: Matrix, names: Sequence[str], angles: Collection[str], period: float) -> Matrix:
    """`names` labels the last axis. Those in `angles` come within half a period of zero."""
    if not angles:
        return values
    turns = [name in angles for name in names]
    return np.where(turns, (values + period / 2) % period - period / 2, values)


def _solve(S: Matrix, right: Matrix) -> Matrix:
    try:
        return np.linalg.solve(S, right)
    except np.linalg.LinAlgError:  # a noise-free reading of something already certain
        return np.linalg.pinv(S) @ right


class KalmanReference(Reference):
    """Its arrays are replaced, never changed, so that keeping a reference keeps their values."""

    def __init__(self, model: KalmanModel) -> None:
        self.model, self.system = model, System(model)
        self.sensors = {f"update_{identifier(sensor.name)}": sensor for sensor in model.sensors}
        super().__init__(model)

    def reset(self) -> None:
        model = self.model
        self.x, self.P = model.x0(self.params), model.P0(self.params)
        self.innovation = np.zeros(len(model.channels))
        self.held = dict.fromkeys(model.inputs, 0.0)
        self.gates = dict.fromkeys(model.sensors, (0, 0))  # gated in a row; calls left open

    def covariance(self) -> Matrix:
        return self.P

    def perform(self, name: str, args: Sequence[float]) -> int:
        before, status = dict(vars(self)), 0
        if name in self.sensors:
            status = self.update(self.sensors[name], args)
        else:
            used = len(self.model.inputs)
            status = self.predict(args[:used])
            for sensor in self.model.sensors if name == "step" else ():
                start, used = used, used + len(sensor.channels) + len(sensor.inputs)
                if not status & Status.REJECTED:
                    status |= self.update(sensor, args[start:used])
        if status & Status.REJECTED or not (
            np.isfinite(self.x).all() and np.isfinite(self.P).all()
        ):
            vars(self).update(before)
            return Status.REJECTED
        return status

    def predict(self, inputs: Sequence[float]) -> int:
        if not are_samples(inputs).all():
            return Status.REJECTED
        self.held = dict(zip(self.model.inputs, inputs, strict=True))
        x, F, Q = self.system.transition(self.x, {**self.params, **self.held})
        self.x = wrapped_states(self.model, x)
        self.propagate(F, Q)
        return 0 if (Q.diagonal() >= 0).all() and np.isfinite(x).all() else Status.REJECTED

    def propagate(self, F: Matrix, Q: Matrix) -> None:
        self.P = F @ self.P @ F.T + Q

    def update(self, sensor: Sensor, args: Sequence[float]) -> int:
        count = len(sensor.channels)
        z = np.array(args[:count], float)
        if not are_samples(z).any():
            return Status.SKIPPED
        values = {**self.params, **self.held, **dict(zip(sensor.inputs, args[count:], strict=True))}
        predicted, H, R = self.system.observation(sensor, self.x, values)
        y = wrapped(z - predicted, sensor.channels, sensor.angles, self.model.period)
        usable = are_samples(z) & (abs(y + H.sum(axis=1) + R.diagonal()) < 3.4e38)
        if not usable.any():
            return Status.SKIPPED
        if (R.diagonal()[usable] < 0).any():
            return Status.REJECTED
        first = self.model.channels.index(sensor.channels[0])
        self.innovation = self.innovation.copy()
        self.innovation[first : first + count] = np.where(usable, y, 0)
        if not usable.all():
            y, H, R = y[usable], H[usable], R[np.ix_(usable, usable)]
        if sensor.gate and 0 < sensor.recover_after <= self.gates[sensor][0]:
            self.widen(y, H)
        K, P, nis = self.gain(sensor, usable, y, H, R)
        verdict = self._judge(sensor, nis, len(y)) if sensor.gate else 0
        if verdict != Status.GATED:
            x = self.x + K @ y
            if self.model.constraint is not None:
                x = self.system.value(self.model.constraint, self.params, x)
            self.x, self.P = wrapped_states(self.model, x), P
        return verdict | (0 if usable.all() else Status.SKIPPED)

    def gain(
        self, sensor: Sensor, usable: Matrix, y: Matrix, H: Matrix, R: Matrix
    ) -> tuple[Matrix, Matrix, float]:
        """K, the covariance after the update, and y' inv(S) y."""
        HP = H @ self.P
        solved = _solve(HP @ H.T + R, np.column_stack([HP, y]))
        K = solved[:, :-1].T
        left = np.eye(len(self.x)) - K @ H
        P = left @ self.P @ left.T + K @ R @ K.T
        return K, (P + P.T) / 2, float(y @ solved[:, -1])

    def widen(self, y: Matrix, H: Matrix) -> None:
        blame = H * self.P.diagonal()
        totals = (blame * H).sum(axis=1)
        errors = blame * np.divide(y, totals, out=np.zeros_like(y), where=totals > 0)[:, None]
        self.P = self.P + np.diag((errors**2).sum(axis=0))

    def _judge(self, sensor: Sensor, nis: float, channels: int) -> int:
        run, open_for = self.gates[sensor]
        limit = chdtri(channels, 2 * ndtr(-sensor.gate))
        outside = nis > limit
        if self.hint >= 0 and abs(nis - limit) < 0.02 * limit:
            outside = bool(self.hint & (Status.GATED | Status.RECOVERED))
        if 0 < sensor.recover_after <= run or (outside and open_for):
            self.gates = {**self.gates, sensor: (0, sensor.recover_after)}
            return Status.RECOVERED
        self.gates = {**self.gates, sensor: (run + 1 if outside else 0, max(open_for - 1, 0))}
        return Status.GATED if outside else 0


class SteadyReference(KalmanReference):
    """Its gains come from running the Riccati recursion, doubling the steps until it settles."""

    def reset(self) -> None:
        super().reset()
        values = {**self.model.params, **dict.fromkeys(self.model.columns, 0.0)}
        _, F, Q = self.system.transition(self.x, values)
        seen = [
            self.system.observation(sensor, self.x, values)[1:] for sensor in self.model.sensors
        ]
        H, R = np.vstack([H for H, _ in seen]), block_diag(*(R for _, R in seen))
        self.P = _settled(F, Q, H, R)
        self._gains = {}
        for sensor, (H, R) in zip(self.model.sensors, seen, strict=True):
            S, nothing = H @ self.P @ H.T + R, np.zeros(len(H))
            K, self.P, _ = super().gain(sensor, nothing, nothing, H, R)
            self._gains[sensor] = K, S

    def propagate(self, F: Matrix, Q: Matrix) -> None:
        pass

    def widen(self, y: Matrix, H: Matrix) -> None:
        pass

    def gain(
        self, sensor: Sensor, usable: Matrix, y: Matrix, H: Matrix, R: Matrix
    ) -> tuple[Matrix, Matrix, float]:
        K, S = self._gains[sensor]
        return K[:, usable], self.P, float(y @ np.linalg.inv(S)[np.ix_(usable, usable)] @ y)


def _settled(F: Matrix, Q: Matrix, H: Matrix, R: Matrix) -> Matrix:
    """The doubling algorithm: pass k gives the covariance after 2**k steps."""
    R = R + 1e-14 * np.diag((H @ Q @ H.T).diagonal())  # so that a noise-free channel inverts
    A, G, P = F.T, H.T @ np.linalg.solve(R, H), Q
    for _ in range(64):
        inverse = np.linalg.inv(np.eye(len(F)) + G @ P)
        A, G, P = A @ inverse @ A, G + A @ inverse @ G @ A.T, P + A.T @ P @ inverse @ A
    return (P + P.T) / 2
