"""The constant-gain Kalman filter. The Riccati equation is solved here; the board multiplies."""

from __future__ import annotations

import warnings
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from filtersmith.errors import ModelError
from filtersmith.estimators.algebra import Values
from filtersmith.estimators.dynamics import observe, reading_noise, transition
from filtersmith.estimators.forms import Form
from filtersmith.estimators.kalman import KalmanFilter, Reading
from filtersmith.estimators.observability import states_in, unseen
from filtersmith.ir.build import Builder
from filtersmith.ir.frame import Array, Frame, array
from filtersmith.ir.node import Scalar
from filtersmith.model.base import Model
from filtersmith.model.kalman import KalmanModel, Sensor, names_in

Matrix = NDArray[np.float64]


def _gain_names(model: KalmanModel) -> frozenset[str]:
    process = model.process
    sensors = (part for sensor in model.sensors for part in (sensor.H, sensor.R))
    return names_in(process.F, process.G, process.Q, process.dt, *sensors)


def frozen_params(model: Model) -> list[str]:
    """Those that went into a constant gain, and so cannot be changed on the board."""
    if isinstance(model, KalmanModel) and model.form == "steady":
        return [name for name in model.params if name in _gain_names(model)]
    return []


def _refuse(cause: str) -> NoReturn:
    raise ModelError(f"form: there is no steady state: {cause}")


def _rounded(matrix: Matrix, scale: Matrix) -> Array:
    """Without the last digits, which vary between libraries, and with true zeros restored."""
    clean = np.where(abs(matrix) < 1e-11 * scale, 0.0, matrix)
    return array([float(f"{entry:.10g}") for entry in row] for row in clean)


class SteadyFilter(KalmanFilter):
    """The gains are those of a filter that has long read every sensor at every step."""

    def __init__(self, model: KalmanModel, builder: Builder) -> None:
        super().__init__(model, builder)
        self._gains: dict[Sensor, tuple[Array, Array, Array]] = {}
        self._settled = np.zeros((self.size, self.size), dtype=object)

    def describe(self) -> None:
        self._solve()
        super().describe()

    def predict(self, frame: Frame, values: Values) -> None:
        frame.write(
            self.x, self.wrapped(transition(frame, self.model, frame.read(self.x), values).x)
        )

    def correct(
        self, frame: Frame, sensor: Sensor, reading: Reading, P: Form
    ) -> tuple[Array, Scalar]:
        K, _, whitening = self._gains[sensor]
        white = whitening @ reading.y
        return K @ reading.y, white @ white

    def innovation_variance(
        self, sensor: Sensor, i: int, h: Array, reading: Reading, P: Form
    ) -> Scalar:
        return float(self._gains[sensor][1][i, i])

    def first_covariance(self, values: Values) -> Array:
        return self._settled

    def _solve(self) -> None:
        model = self.model
        varying = sorted(_gain_names(model) - model.params.keys())
        if not model.linear:
            _refuse("the gain of a nonlinear model changes with the state")
        if varying:
            _refuse(f"the gain would change with {', '.join(varying)}; use a number or a param")
        if not model.sensors:
            _refuse("the model has no sensor")
        values, x = (
            {**dict.fromkeys(model.columns, 0.0), **model.params},
            np.zeros(self.size, object),
        )
        _, A, ((G, noise),) = transition(self.builder.trial(), model, x, values)
        F, Q = A.astype(float), (G @ noise @ G.T).astype(float)
        Hs = [observe(model, sensor, x, values)[1].astype(float) for sensor in model.sensors]
        Rs = [reading_noise(model, sensor, x, values).astype(float) for sensor in model.sensors]
        P = _riccati(model, F, (Q + Q.T) / 2, Hs, Rs)
        spread = np.sqrt(abs(P.diagonal()))
        for sensor, H, R in zip(model.sensors, Hs, Rs, strict=True):
            S = H @ P @ H.T + R
            try:
                whitening = np.linalg.inv(np.linalg.cholesky(S))
            except np.linalg.LinAlgError:
                _refuse(f"the readings of {sensor.name} would be certain; give R some noise")
            K, size = P @ H.T @ whitening.T @ whitening, np.sqrt(S.diagonal())
            self._gains[sensor] = (
                _rounded(K, np.outer(spread, 1 / size)),
                _rounded(S, np.outer(size, size)),
                _rounded(whitening, 1 / size),
            )
            left = np.eye(self.size) - K @ H
            P = left @ P @ left.T + K @ R @ K.T
        self._settled = _rounded(P, np.outer(spread, spread))


def _riccati(
    model: KalmanModel, F: Matrix, Q: Matrix, Hs: list[Matrix], Rs: list[Matrix]
) -> Matrix:
    """The covariance just before the readings."""
    from scipy.linalg import block_diag, schur, solve_discrete_are

    def lasting(A: Matrix, C: Matrix, most: float) -> str:
        """The states in modes of A that C cannot see and that do not die away."""
        basis = unseen([(C, A)] * len(A), any_order=True)
        if not basis.size:
            return ""
        _, vectors, count = schur(
            basis.T @ A @ basis, output="complex", sort=lambda pole: 1 - 1e-9 < abs(pole) < most
        )
        return ", ".join(states_in(model, abs(basis @ vectors[:, :count])))

    H, R = np.vstack(Hs), block_diag(*Rs)
    if names := lasting(F, H, np.inf):
        _refuse(f"no sensor can see {names}, whose uncertainty never dies away")
    if names := lasting(F.T, Q, 1 + 1e-4):
        _refuse(f"no process noise reaches {names}, whose gain would fall to zero; add some to Q")
    # SciPy balances the problem best when its noises are of about unit size.
    size = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), 1))
    H, R, unit = H / size[:, None], R / np.outer(size, size), float(Q.diagonal().max()) or 1.0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            P: Matrix = solve_discrete_are(F.T, H.T * np.sqrt(unit), Q / unit, R) * unit
    except (np.linalg.LinAlgError, ValueError) as error:
        _refuse(f"the Riccati equation cannot be solved ({error})")
    return P
