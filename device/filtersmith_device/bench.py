"""Times a filter. The host writes each `loop`, so that it calls the filter as a program would."""

# mypy: disable-error-code="attr-defined"

import gc
import time
from typing import Any


def unpacked(samples: Any, count: int, width: int) -> Any:
    """Rows of ready-made floats.

    They are made last, to fill the gaps in the heap, which would slow down a filter that allocates.
    """
    blank: Any = [None] * width
    rows: Any = [None] * count
    for i in range(count):
        rows[i] = list(blank)
    gc.collect()
    for i in range(count * width):
        rows[i // width][i % width] = samples[i]
    return rows


def timed(loop: Any, f: Any, data: Any, passes: int) -> None:
    """Microseconds in all, with whatever garbage collection falls due."""
    if hasattr(time, "ticks_us"):
        now, difference = time.ticks_us, time.ticks_diff
    else:  # CircuitPython
        now, difference = lambda: time.monotonic_ns() // 1000, lambda a, b: a - b
    gc.collect()
    start = now()
    for _ in range(passes):
        loop(f, data)
    print(difference(now(), start))
