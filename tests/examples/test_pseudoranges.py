"""A GPS receiver's position from its ranges to four satellites, which needs double precision."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import filtersmith
from filtersmith_host import run, verify
from support import shared

X0 = [-2168816.181271560, 0, 4386648.549091666, 0, 4077161.596428751, 0]
X0 += [3575261.153706439, 45.49246345845814]
F = np.kron(np.eye(4), [[1, 1], [0, 1]])
AXIS = 25 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])
Q = block_diag(AXIS, AXIS, AXIS, [[36 + 0.01 / 3, 0.005], [0.005, 0.01]])


def receiver():
    ranges = {
        "channels": [f"R{k}" for k in "1234"],
        "inputs": [f"P{k}{axis}" for k in "1234" for axis in "123"],
        "h": [f"sqrt((x - P{k}1)**2 + (y - P{k}2)**2 + (z - P{k}3)**2) + bias" for k in "1234"],
        "R": 36,
    }
    states = ["x", "vx", "y", "vy", "z", "vz", "bias", "drift"]
    return filtersmith.kalman(
        "receiver", states=states, x0=X0, P0=10, process={"F": F, "Q": Q}, sensors={"gps": ranges}
    )


def test_the_python_target_in_doubles_gives_the_known_position(micropython):
    model, log = receiver(), shared("data/gps_pseudoranges.csv")
    position = run(model, log, target="python", floats="f64").x[-1, 0:6:2]
    assert_allclose(position, [-2168839.350972, 4386632.974135, 4077153.303863], 0, 1e-6)
    report = verify(model, log, target="python", floats="f64")
    assert report.ok, str(report)


def test_it_agrees_with_filterpy_at_every_step(columns):
    def predicted(x, satellites):
        return np.linalg.norm(x[0:6:2] - satellites, axis=1) + x[6]

    def jacobian(x, satellites):
        H, sight = np.zeros((4, 8)), x[0:6:2] - satellites
        H[:, 0:6:2], H[:, 6] = sight / np.linalg.norm(sight, axis=1, keepdims=True), 1
        return H

    found = run(receiver(), shared("data/gps_pseudoranges.csv"), target="python", floats="f64")
    ekf = ExtendedKalmanFilter(8, 4)
    ekf.x, ekf.P, ekf.F, ekf.Q, ekf.R = np.array(X0), 10 * np.eye(8), F, Q, 36 * np.eye(4)
    rows = columns("gps_pseudoranges.csv", *range(1, 17))
    for row, x, std in zip(rows, found.x, found.std, strict=True):
        satellites = row[:12].reshape(4, 3)
        ekf.predict()
        ekf.update(row[12:], jacobian, predicted, args=satellites, hx_args=satellites)
        assert_allclose(x, ekf.x, 0, 1e-7)
        assert_allclose(std**2, ekf.P.diagonal(), 1e-10)
