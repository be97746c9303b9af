"""Models that between them take every path through the array forms."""

import numpy as np

import filtersmith


def fir(taps, **keys):
    return filtersmith.rls(
        **{
            "weights": [f"w{i}" for i in range(taps)],
            "inputs": ["u"],
            "outputs": ["y"],
            "regressors": ["u", *(f"u[-{k}]" for k in range(1, taps))],
            "forgetting": 0.99,
            "P0": 1,
            **keys,
        }
    )


def dense(size, sensor=(), **keys):
    """No zeros anywhere, and three channels whose noises are correlated."""
    random = np.random.default_rng(size)
    root = random.normal(size=(size, size))
    meter = {"channels": ["a", "b", "c"], "H": random.normal(size=(3, size)), "R": np.eye(3) + 0.5}
    return filtersmith.kalman(
        states=[f"s{i}" for i in range(size)],
        P0=1,
        process={
            "F": 0.8 * np.eye(size) + 0.05 * random.normal(size=(size, size)),
            "Q": root @ root.T / size,
        },
        sensors={"meter": meter | dict(sensor)},
        **keys,
    )


_GATED = {"sensor": {"gate": 1, "recover_after": 1}, "extras": ["innovation_variance"]}
FEATURES = [
    dense(5, **_GATED),
    dense(4, form="standard", **_GATED),
    fir(6, params={"memory": 0.9}, forgetting="memory", max_variance=0.2, reset_every=9),
    fir(5, form="standard", max_variance=0.2, extras=["posterior", "gamma", "cost", "predict"]),
    fir(
        7,
        inputs=["u", "trust"],
        regressors=["y[-3]", "y[-2]", "y[-1]", 1, "u", "u[-1]", "u*u[-2]"],
        W="trust",
        P0=np.eye(7) + 0.5,
    ),
]
