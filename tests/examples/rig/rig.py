"""Runs main.py on MicroPython, with the heap locked from its second sleep on.

Each sleep brings the next moment of scene.json, calls `wiring`, and fires the timers.
"""

import json
import random
import sys
import time

import machine
import micropython

_PERIOD = 1 << 30  # of a board's ticks
_STRETCH = (time.ticks_add(0, -1) + 1) // _PERIOD


class _Time:
    """Ticks wrap as they do on a board, and the real ticks_diff sees them at its own scale."""

    def __init__(self, scene, wiring):
        self._scene, self._wiring, self._count = scene, wiring, 0
        self._end = SystemExit()

    def sleep_ms(self, ms):
        if self._count == len(self._scene):
            micropython.heap_unlock()
            raise self._end
        if self._count == 1:
            micropython.heap_lock()
        machine.world = self._scene[self._count]
        self._count += 1
        self._wiring(machine.world, machine.pins)
        for timer in machine.timers:
            micropython.heap_lock()
            timer.callback(timer)
            micropython.heap_unlock()

    def sleep_us(self, us):
        pass

    def ticks_us(self):
        return machine.world.get("us", self._scene[0]["us"]) % _PERIOD

    def ticks_ms(self):
        return machine.world.get("us", self._scene[0]["us"]) // 1000 % _PERIOD

    def ticks_diff(self, now, before):
        return time.ticks_diff(now * _STRETCH, before * _STRETCH) // _STRETCH


def play(wiring):
    with open("scene.json") as file:
        sys.modules["time"] = _Time(json.load(file), wiring)
    random.seed(1)
    __import__("main")
