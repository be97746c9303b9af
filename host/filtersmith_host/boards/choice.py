"""Picks the target for a board."""

from __future__ import annotations

from filtersmith import FiltersmithError, Model, Module, generate
from filtersmith.targets import TARGETS, find
from filtersmith_host.boards.errors import BoardError
from filtersmith_host.boards.firmware import Firmware
from filtersmith_host.boards.packaging import compiled_or_none, floats_of, is_native
from filtersmith_host.boards.source import CRAMPED, Parts, minify

_NATIVE = ("thumb", "thumb-soft", "viper")
"""Fastest first. None of them allocates."""


def choose(model: Model, firmware: Firmware, target: str | None = None) -> Module:
    """The module for `target`, or else the fastest that runs and fits, preferring no allocation."""
    if target is not None:
        return _attempt(model, firmware, target)
    refusals: dict[str, FiltersmithError] = {}
    usable: dict[str, Module] = {}
    for name in (*_NATIVE, "python", "ulab"):
        if "python" in usable and not _ulab_wins(model, usable["python"], firmware):
            break
        try:
            usable[name] = _attempt(model, firmware, name)
        except FiltersmithError as refusal:
            refusals[name] = refusal
        else:
            if name in _NATIVE:
                break
    if usable:
        return usable.popitem()[1]
    model.program()  # a fault of the model's own is not the board's
    reasons = "".join(f"\n  {refusal}" for refusal in refusals.values())
    raise BoardError(f"no target can run {model.name} on {firmware.port}:{reasons}")


def _ulab_wins(model: Model, python: Module, firmware: Firmware) -> bool:
    """`python` costs by the operation, and `ulab` by the array call: a Kalman filter makes some
    for each state, and RLS a fixed number. The break-evens were measured on a Cortex-M4F."""
    if not firmware.float_bytes:
        return False  # with unboxed floats, `python` allocates nothing
    return python.operations > (60 * len(model.estimates) if model.kind == "kalman" else 80)


def _attempt(model: Model, firmware: Firmware, target: str) -> Module:
    refuse_unless_runs(target, firmware)
    module = generate(model, target)
    if compiled_or_none(module, firmware) is None and is_native(module):
        emitter = "asm_thumb" if TARGETS[target].assembly else "viper"
        if emitter not in firmware.emitters:
            raise BoardError(
                f"the {target} target cannot be compiled for {firmware.port}: no installed "
                f"mpy-cross matches it, and the firmware has no {emitter} emitter"
            )
    needed = footprint(module, firmware)
    if needed > firmware.free_ram:
        raise BoardError(
            f"the {target} target does not fit: {module.name} needs about {needed / 1000:,.0f} kB "
            f"of RAM to load, and {firmware.port} has {firmware.free_ram / 1000:,.0f} kB free"
        )
    return module


def obstacle(target: str, firmware: Firmware) -> str | None:
    """Why no module of that target runs on the firmware, if none does."""
    wanted, found = find(target).architectures, firmware.architecture
    if find(target).own_floats and not found and "viper" not in firmware.emitters:
        return "the firmware does not run native code"
    if find(target).assembly and found not in wanted:
        return f"it needs {' or '.join(wanted)}, and the firmware's is {found or 'unknown'}"
    if target == "ulab" and firmware.ulab is None:
        return "the firmware was built without ulab"
    return None


def refuse_unless_runs(target: str, firmware: Firmware) -> None:
    if reason := obstacle(target, firmware):
        raise BoardError(f"the {target} target does not run on {firmware.port}: {reason}")


def footprint(module: Module, firmware: Firmware) -> int:
    """An estimate of the free heap that it takes to load the module and make one filter.

    The factors are fitted to the least heaps in which modules loaded on 32-bit MicroPython 1.28.
    """
    cell = 8 if floats_of(module, firmware).wide else 4
    memory = 2 * cell * module.cells  # the array is built from temporary bytes
    if compiled := compiled_or_none(module, firmware):
        return 8000 + 2 * len(compiled) + memory  # it passes through RAM on its way in
    if firmware.free_ram >= CRAMPED:
        return 4000 + 4 * len(minify(module.source)) + memory
    sizes = [
        len(each) for each in Parts(module.source, split_classes=True).take(["Filter", "step"])
    ]
    return 2000 + sum(sizes) // 2 + 3 * max(sizes) + memory
