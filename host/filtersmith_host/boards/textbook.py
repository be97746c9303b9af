"""Writes the filter that a careful person would write by hand for a model: `bench`'s baseline.

Matrices are built once, and a step assigns only the entries that change. Jacobians are analytic.
There are no guards against bad data, which favours it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from filtersmith import Model
from filtersmith.model.expression import Formula, lagged
from filtersmith.model.kalman import KalmanModel
from filtersmith.model.regression import RlsModel
from filtersmith_host.boards.algebra import Algebra, NoTextbook, Value
from filtersmith_host.boards.source import Parts, device_source, mentions


def textbook(model: Model, *, ulab: bool) -> str:
    """Source of a `Filter` with the same `step` and `x`. Raises `NoTextbook`, saying why."""
    writer = _Writer(model, ulab)
    if isinstance(model, KalmanModel):
        writer.kalman(model)
    elif isinstance(model, RlsModel):
        writer.rls(model)
    else:
        raise NoTextbook(f"there is no textbook matrix filter for kind = {model.kind!r}")
    own = writer.source()
    library = Parts(device_source(f"textbook_{'ulab' if ulab else 'python'}"))
    return "\n".join([*library.take(mentions(own)), own])


def _refuse(**features: Any) -> None:
    for feature, present in features.items():
        if present:
            raise NoTextbook(f"the textbook filter has no {feature.replace('_', ' ')}")


class _Writer:
    def __init__(self, model: Model, ulab: bool) -> None:
        self._algebra = Algebra()
        self._step = self._algebra.lines
        self._setup: list[str] = []
        self._entry = "{}[{}, {}]" if ulab else "{}[{}][{}]"
        self._model = model
        self._args = [f"a{i}" for i in range(len(model.columns))]
        self._values: dict[str, Value] = dict(model.params)
        self._start = [f"self.x = matrix({model.x0(model.params).tolist()})"]

    def source(self) -> str:
        step = ["x, P = self.x, self.P", *self._step, "self.x, self.P = x, P"]
        return "\n".join(
            [
                "import math",
                *self._setup,
                "class Filter:",
                "    def __init__(self):",
                *(f"        {line}" for line in self._start),
                f"    def step({', '.join(['self', *self._args])}):",
                *(f"        {line}" for line in step),
            ]
        )

    def kalman(self, model: KalmanModel) -> None:
        process = model.process
        _refuse(
            continuous_time=process.dt is not None,
            steady_state_form=model.form == "steady",
            wrapping_of_angles=model.angles or any(each.angles for each in model.sensors),
            constraints=model.constraint is not None,
        )
        self._start.append(f"self.P = matrix({model.P0(model.params).tolist()})")
        args = iter(self._args)
        self._values.update(zip(model.inputs, args, strict=False))
        self._read_state(process.f, process.G, process.Q)
        noise = self._of(process.Q)
        if process.G is not None:
            G = self._of(process.G)
            noise = self._algebra.product(self._algebra.product(G, noise), G.T)
        Q = self._matrix(noise)
        if process.f is not None:
            moved, F = self._algebra.linearise(process.f, self._values, model.estimates)
            self._step.append(f"x, P = {_vector(moved)}, propagate(P, {self._matrix(F)}, {Q})")
        else:
            assert process.F is not None
            self._step.append(f"x, P = predict(x, P, {self._matrix(self._of(process.F))}, {Q})")
        if process.B is not None and process.u is not None:
            push = self._algebra.product(self._of(process.B), self._of(process.u)[:, None])
            self._step += [f"x[{i}] += {each}" for i, each in enumerate(push.flat) if each != 0]
        for sensor in model.sensors:
            z = [next(args) for _ in sensor.channels]
            self._values.update(zip(sensor.inputs, args, strict=False))
            self._read_state(sensor.h, sensor.R)
            if sensor.h is not None:
                expected, slopes = self._algebra.linearise(sensor.h, self._values, model.estimates)
                H = self._matrix(slopes)
                y = _vector([f"{a} - {b}" for a, b in zip(z, expected, strict=True)])
            else:
                assert sensor.H is not None
                H = self._matrix(self._of(sensor.H))
                y = f"innovation({_vector(z)}, {H}, x)"
            self._step.append(f"x, P = update(x, P, {y}, {H}, {self._matrix(self._of(sensor.R))})")

    def rls(self, model: RlsModel) -> None:
        _refuse(
            exact_start=model.P0 is None,
            moving_window=model.window,
            covariance_resetting=model.reset_every,
            changing_weight_on_its_outputs=model.W.names - model.params.keys(),
        )
        assert model.P0 is not None
        self._start.append(f"self.P = matrix({model.P0(model.params).tolist()})")
        now = dict(zip(model.columns, self._args, strict=True))
        self._values.update(now)
        for name, longest in model.lags.items():
            past = f"past_{now[name]}"
            self._setup.append(f"{past} = [0.0] * {longest + 1}")
            self._step += [f"{past}.pop()", f"{past}.insert(0, {now[name]})"]
            self._values.update({lagged(name, k): f"{past}[{k}]" for k in range(1, longest + 1)})
        if model.lags:
            self._start.append(f"self.unfilled = {max(model.lags.values())}")
            self._step += ["if self.unfilled:", "    self.unfilled -= 1", "    return"]
        forgetting = float(model.forgetting(model.params))
        variance = np.linalg.inv(model.W(model.params))
        rows, y = self._of(model.regressors), [now[name] for name in model.outputs]
        if len(y) == 1:
            settings = f"{forgetting}, {variance.item()}"
            self._step.append(f"x, P = learn(x, P, {_vector(rows[0])}, {y[0]}, {settings})")
        else:
            H, R = self._matrix(rows), self._matrix(forgetting * variance)
            self._step.append(f"x, P = update(x, P, innovation({_vector(y)}, {H}, x), {H}, {R})")
            self._step.append(f"P = forget(P, {forgetting})")

    def _read_state(self, *formulas: Formula | None) -> None:
        for i, name in enumerate(self._model.estimates):
            if any(each is not None and name in each.names for each in formulas):
                self._values[name] = self._algebra.name(f"x[{i}]", fresh=True)

    def _of(self, formula: Formula) -> Any:
        return self._algebra.evaluate(formula, self._values)

    def _matrix(self, entries: Any) -> str:
        name = f"M{len(self._setup)}"
        fixed = [[0.0 if isinstance(each, str) else float(each) for each in row] for row in entries]
        self._setup.append(f"{name} = matrix({fixed})")
        for (i, j), each in np.ndenumerate(entries):
            if isinstance(each, str):
                self._step.append(f"{self._entry.format(name, i, j)} = {each}")
        return name


def _vector(entries: Sequence[Value]) -> str:
    return f"matrix([{', '.join(map(str, entries))}])"
