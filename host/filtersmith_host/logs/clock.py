"""Time steps from a column of times."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from filtersmith_host.logs.layout import Layout
from filtersmith_host.logs.names import plain, split_unit
from filtersmith_host.logs.notes import Notes

PER_SECOND = {
    "s": 1.0,
    "ms": 1e3,
    "us": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
    "h": 1 / 3600,
    "day": 1 / 86400,
    "ticks_ms": 1e3,
    "ticks_us": 1e6,
}
_TICKS_PERIOD = 2.0**30
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis milliseconds",
    "us": "us μs usec micros microseconds",
    "ns": "ns nanos nanoseconds",
    "min": "min mins minutes",
    "h": "h hr hours",
    "day": "days",
    "ticks_ms": "ticksms",
    "ticks_us": "ticksus",
}
_UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_TIME_WORDS = {"t", "ts", "time", "timestamp", "datetime", "elapsed", "elapsedtime", "uptime"}
_TIME_WORDS |= {"samplingtime", "sampletime", "epoch", "unixtime"}


def stated_unit(layout: Layout, index: int) -> str | None:
    """The unit of time that a column's heading, or the row under it, gives."""
    heading = layout.headings[index] if layout.headings else ""
    name, unit = split_unit(heading)
    whole = plain(heading)
    words = [whole[-7:], unit, *layout.units[index : index + 1], name]
    words += [whole.removeprefix(word) for word in _TIME_WORDS - {"t"}]
    return next((_UNIT_OF[plain(word)] for word in words if plain(word) in _UNIT_OF), None)


def time_columns(layout: Layout) -> list[int]:
    """The columns that are headed as times."""
    found = []
    for index, heading in enumerate(layout.headings):
        name, unit = split_unit(heading)
        timed = stated_unit(layout, index) is not None
        if not timed and (name == "T" or (unit and plain(name) == "t")):  # a temperature
            continue
        alone = plain(heading) in _UNIT_OF and plain(heading) not in ("s", "h", "min")
        prefixed = timed and plain(heading).startswith("time")
        if plain(name) in _TIME_WORDS or alone or prefixed:
            found.append(index)
    return found


class Clock:
    """Turns times into the seconds since the row before."""

    def __init__(self, unit: str, notes: Notes, time_of_day: bool = False) -> None:
        self._unit = unit
        self._notes = notes
        # Counters that are known to wrap: MicroPython's ticks, and 32 bits as on an Arduino.
        self._periods = [_TICKS_PERIOD, 2.0**32] if unit.endswith(("ms", "us")) else []
        if time_of_day:
            self._periods = [86400.0]
        self._last: float | None = None
        self._behind = 0.0  # how far the last row had stepped back

    def steps(self, lines: Sequence[int], times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The first row, and one that steps back, get 0. A row without a time gets NaN."""
        result = np.full(len(times), np.nan)
        known = np.flatnonzero(np.isfinite(times))
        if not len(known):
            return result
        now = times[known]
        before = np.append(now[0] if self._last is None else self._last, now[:-1])
        self._last = float(now[-1])
        steps = _difference(now, before)
        at_line = np.asarray(lines)[known]

        for period in self._periods:
            ticks = self._unit.startswith("ticks") and period == _TICKS_PERIOD
            jump = period / 2 if ticks else period * 7 / 8
            wrapped = (abs(steps) > jump) & (np.maximum(now, before) < period)
            steps[wrapped] -= np.sign(steps[wrapped]) * period
            self._notes.count("the time wraps around, as was allowed for", *at_line[wrapped])

        # After a reset, time runs on from the new value. After one stray time, it runs on
        # from the time before that.
        behind = np.append(self._behind, np.maximum(-steps, 0))
        self._behind = float(behind[-1])
        self._notes.count("the time steps backwards, so dt is 0", *at_line[steps < 0])
        steps = np.where(steps >= behind[:-1], _difference(steps, behind[:-1]), steps)
        result[known] = np.maximum(steps, 0) / PER_SECOND[self._unit]
        return result


def _difference(now: NDArray[np.float64], before: NDArray[np.float64]) -> NDArray[np.float64]:
    """`now - before` without the noise of binary fractions: 0.3 after 0.2 is a step of 0.1."""
    with np.errstate(all="ignore"):
        noise = np.spacing(np.maximum(abs(now), abs(before)))
        scale = 10.0 ** np.clip(np.floor(-np.log10(4 * noise)), 0, 22)
        return np.asarray(np.round((now - before) * scale) / scale)
