"""The Kalman filter and RLS as textbooks give them, in ulab: what `bench` measures against."""

from typing import Any

from ulab import numpy as np

matrix, dot, inv = np.array, np.dot, np.linalg.inv


def predict(x: Any, P: Any, F: Any, Q: Any) -> Any:
    return dot(F, x), dot(dot(F, P), F.T) + Q


def propagate(P: Any, F: Any, Q: Any) -> Any:
    return dot(dot(F, P), F.T) + Q


def innovation(z: Any, H: Any, x: Any) -> Any:
    return z - dot(H, x)


def update(x: Any, P: Any, y: Any, H: Any, R: Any) -> Any:
    PHt = dot(P, H.T)
    K = dot(PHt, inv(dot(H, PHt) + R))
    return x + dot(K, y), P - dot(K, dot(H, P))


def learn(w: Any, P: Any, h: Any, y: float, forgetting: float, variance: float) -> Any:
    """One step of RLS with one output."""
    n = len(h)
    Ph = dot(P, h)
    k = Ph / (forgetting * variance + dot(h, Ph))
    w = w + k * (y - dot(h, w))
    return w, (P - dot(k.reshape((n, 1)), Ph.reshape((1, n)))) / forgetting


def forget(P: Any, forgetting: float) -> Any:
    return P / forgetting
