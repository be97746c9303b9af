"""The description of a Kalman filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from filtersmith.model import formulas
from filtersmith.model.base import Model, counted
from filtersmith.model.expression import Formula, variable
from filtersmith.model.parse import Scope
from filtersmith.model.table import Table

MAX_STATES = 24
MAX_CHANNELS = 32
MAX_INPUTS = 32
FORMS = ("ud", "joseph", "standard", "steady")
EXTRAS = ("innovation_variance", "nis")
_PERIODS = {"radians": 2 * math.pi, "degrees": 360.0}
_KEYS = (
    "kind", "states", "inputs", "x0", "P0", "form", "angles", "angle_unit", "extras",
    "params", "let", "tables", "process", "sensors", "constrain",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Process:
    """x <- F x + B u + G w, or f(x) + G w. With `dt` the right side is dx/dt, and Q a density."""

    F: Formula | None
    B: Formula | None
    u: Formula | None
    f: Formula | None
    G: Formula | None
    Q: Formula
    dt: Formula | None
    integrator: str
    substeps: int


@dataclass(frozen=True, eq=False)
class Sensor:
    """z = H x + v, or h(x) + v. If `continuous`, R is a density, and a reading has R / dt."""

    name: str
    channels: tuple[str, ...]
    inputs: tuple[str, ...]
    H: Formula | None
    h: Formula | None
    R: Formula
    continuous: bool
    angles: tuple[str, ...]  # its channels that wrap
    gate: float  # in standard deviations; 0 for none
    recover_after: int  # gated readings in a row; 0 for never


def names_in(*parts: Formula | None) -> frozenset[str]:
    return frozenset().union(*(part.names for part in parts if part is not None))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KalmanModel(Model):
    P0: Formula
    form: str
    process: Process
    sensors: tuple[Sensor, ...]
    angles: tuple[str, ...]  # the states that wrap
    period: float  # of an angle
    constraint: Formula | None  # the state after an update, from the state

    @property
    def linear(self) -> bool:
        return self.process.f is None and all(sensor.h is None for sensor in self.sensors)

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(name for sensor in self.sensors for name in sensor.channels)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.inputs + tuple(name for s in self.sensors for name in s.channels + s.inputs)

    @property
    def held(self) -> tuple[str, ...]:
        """The inputs of `predict` that sensors use as well, and that the filter must remember."""
        used = {
            name
            for s in self.sensors
            for name in names_in(s.H, s.h, s.R, self.process.dt if s.continuous else None)
            if name not in s.inputs
        }
        return tuple(name for name in self.inputs if name in used)

    @property
    def title(self) -> str:
        return (
            f"{'' if self.linear else 'extended '}Kalman filter ({self.form} form), "
            f"{counted(len(self.estimates), 'state')}, {counted(len(self.channels), 'channel')}"
        )


def read(top: Table, **common: Any) -> KalmanModel:
    top.only(*_KEYS)
    states = top.names("states", MAX_STATES, required=True)
    inputs = top.names("inputs", MAX_INPUTS)
    listed = top.table("sensors")
    tables = {listed.check_name(name, name): listed.table(name) for name in listed.data}
    formulas.refuse_lookalikes(listed, "update_")
    groups, channels = {"states": states, "inputs": inputs}, []
    for name, table in tables.items():
        table.only(
            "channels", "inputs", "H", "h", "R", "continuous", "angles", "gate", "recover_after",
            "let", outer=_KEYS,
        )  # fmt: skip
        for channel in table.names("channels", MAX_CHANNELS, required=True):
            if channel in channels:
                table.fail("channels", f"{channel!r} is a channel of another sensor too")
            channels.append(channel)
        if len(channels) > MAX_CHANNELS:
            table.fail("channels", f"the limit is {MAX_CHANNELS} channels in all")
        shared = {each for key, names in groups.items() if key != "states" for each in names}
        own = tuple(each for each in table.names("inputs", MAX_INPUTS) if each not in shared)
        groups[f"sensors.{name}.inputs"] = own
    scope = formulas.with_lets(top, formulas.read_scope(top, groups))
    angles = top.subset("angles", [*states, *channels])
    form = top.choice("form", FORMS)
    process = _process(top.table("process", required=True), scope.allowing(inputs), states)
    model = KalmanModel(
        **common,
        estimates=states,
        inputs=inputs,
        params=scope.params,
        x0=formulas.vector(top, "x0", len(states), scope, "state", [0] * len(states)),
        P0=formulas.covariance(
            top, "P0", len(states), scope, "state", 0 if form == "steady" else None
        ),
        form=form,
        extras=frozenset(top.subset("extras", EXTRAS)),
        process=process,
        sensors=tuple(
            _sensor(name, table, scope.allowing(inputs), states, angles, process)
            for name, table in tables.items()
        ),
        angles=tuple(name for name in states if name in angles),
        period=_PERIODS[top.choice("angle_unit", list(_PERIODS))],
        constraint=_constraint(top.table("constrain"), scope.allowing(states), states),
    )
    if any(sensor.gate for sensor in model.sensors):
        return replace(model, extras=model.extras | {"nis"})
    return model


def _one_of(table: Table, *keys: str) -> str:
    present = [key for key in keys if key in table]
    if not present:
        table.fail(keys[0], f"is missing; a nonlinear model gives {' or '.join(keys[1:])} instead")
    table.refuse(present[1:], f"cannot be given together with {present[0]}")
    return present[0]


def _process(table: Table, scope: Scope, states: tuple[str, ...]) -> Process:
    table.only(
        "F", "B", "u", "G", "Q", "next", "dxdt", "continuous", "dt", "integrator", "substeps",
        "let", outer=_KEYS,
    )  # fmt: skip
    scope, n = formulas.with_lets(table, scope), len(states)
    moving = scope.allowing(states)
    way = _one_of(table, "F", "next", "dxdt")
    F = B = u = f = G = dt = None
    if way == "F":
        F = formulas.matrix(table, "F", (n, n), scope, ("state", "state"))
        if "B" in table or "u" in table:
            u = formulas.vector(table, "u", None, scope, "control")
            B = formulas.matrix(table, "B", (n, u.shape[0]), scope, ("state", "entry of u"))
    else:
        table.refuse(["B", "u"], f"goes with F; write the inputs into {way}")
        f = formulas.vector(table, way, n, moving, "state")
    if way == "next" and table.flag("continuous"):
        table.fail("next", "is the next state; with continuous = true give dxdt instead")
    if table.flag("continuous") or way == "dxdt":
        if "dt" not in table and "dt" not in {*scope.allowed, *scope.params}:
            table.fail("dt", "is missing: give the sampling interval, or make dt an input")
        dt = formulas.scalar(table, "dt", scope, "dt")
        if dt.names <= scope.params.keys() and dt(scope.params) <= 0:
            table.fail("dt", "must be positive")
    else:
        table.refuse(["dt", "integrator", "substeps"], "needs continuous = true")
    if "G" in table:
        G = formulas.matrix(table, "G", (n, None), moving, ("state", "noise"))
    size, each = (n, "state") if G is None else (G.shape[1], "column of G")
    return Process(
        F, B, u, f, G, formulas.covariance(table, "Q", size, moving, each), dt,
        table.choice("integrator", ["rk4", "euler"]), table.whole("substeps", 1, 1, 16),
    )  # fmt: skip


def _sensor(
    name: str,
    table: Table,
    scope: Scope,
    states: tuple[str, ...],
    angles: tuple[str, ...],
    process: Process,
) -> Sensor:
    channels, inputs = table.names("channels", MAX_CHANNELS), table.names("inputs", MAX_INPUTS)
    scope, m = formulas.with_lets(table, scope.allowing(inputs)), len(channels)
    H = h = None
    if _one_of(table, "H", "h") == "H":
        H = formulas.matrix(table, "H", (m, len(states)), scope, ("channel", "state"))
    else:
        h = formulas.vector(table, "h", m, scope.allowing(states), "channel")
    if table.flag("continuous") and process.dt is None:
        table.fail("continuous", "needs a continuous process, whose dt it is sampled at")
    if "gate" not in table:
        table.refuse(["recover_after"], "needs a gate")
    wrapping = {*angles, *table.subset("angles", channels)}
    return Sensor(
        name, channels, inputs, H, h,
        R=formulas.covariance(table, "R", m, scope.allowing(states), "channel"),
        continuous=table.flag("continuous"),
        angles=tuple(channel for channel in channels if channel in wrapping),
        gate=table.number("gate", 0, above=0, below=35),
        recover_after=table.whole("recover_after", 10, 0, 1_000_000),
    )  # fmt: skip


def _constraint(table: Table, scope: Scope, states: tuple[str, ...]) -> Formula | None:
    table.only(*states, outer=_KEYS)
    if not table.data:
        return None
    return Formula(
        [
            formulas.entry(table, name, table.get(name), scope) if name in table else variable(name)
            for name in states
        ]
    )
