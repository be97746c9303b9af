"""Keeps a kernel's cells in registers, for targets that have some.

When none is free, the value whose next use is furthest away gives way (Belady's rule). A scratch
value reaches memory only if it gives way while it is still needed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from filtersmith.ir.listing import Do, Instruction

_NEVER = 1 << 30


class Load(NamedTuple):
    register: int
    cell: int


class Store(NamedTuple):
    register: int
    cell: int


class Copy(NamedTuple):
    """From memory to memory, upwards. No register holds a value that is still needed."""

    dst: int
    source: int
    n: int


class Compute(NamedTuple):
    instruction: Instruction
    dst: int  # a register, or -1. It is the first of `args` whenever that is not needed again
    args: tuple[int, ...]


Action: TypeAlias = Load | Store | Copy | Compute


def allocate(code: list[Instruction], registers: int, loaded: Sequence[int] = ()) -> list[Action]:
    """`loaded` are the cells that the first registers hold already.

    It relies on the shape of lowered kernels: all their moves and copies come at the end.
    """
    split = next((i for i, each in enumerate(code) if each.do in (Do.MOVE, Do.COPY)), len(code))
    moves = [
        (each.dst + k, each.args[0] + k) for each in code[split:] for k in range(max(each.n, 1))
    ]
    uses, first_uses = _next_uses(code[:split], {source for _, source in moves})
    held = {cell: register for register, cell in enumerate(loaded) if cell in first_uses}
    cache = _Cache(registers, held, first_uses)
    for instruction, (arg_uses, dst_use) in zip(code[:split], uses, strict=True):
        cache.run(instruction, arg_uses, dst_use)
    return cache.actions + cache.finish(moves)


def _next_uses(
    code: list[Instruction], results: set[int]
) -> tuple[list[tuple[list[int], int]], dict[int, int]]:
    """When each instruction's operands and result are next read, and when each input first is."""
    upcoming = dict.fromkeys(results, len(code))
    uses = []
    for index in reversed(range(len(code))):
        each = code[index]
        dst_use = upcoming.pop(each.dst, _NEVER)
        uses.append(([upcoming.get(cell, _NEVER) for cell in each.args], dst_use))
        upcoming.update(dict.fromkeys(each.args, index))
    return uses[::-1], upcoming


class _Cache:
    def __init__(self, registers: int, held: dict[int, int], first_uses: dict[int, int]) -> None:
        self.actions: list[Action] = []
        self._free = [register for register in range(registers) if register not in held.values()]
        self._held = held  # cell -> register
        self._next = first_uses  # cell -> when it is next read
        self._unsaved: set[int] = set()

    def run(self, instruction: Instruction, arg_uses: list[int], dst_use: int) -> None:
        for cell in instruction.args:
            if cell not in self._held:
                self._held[cell] = self._take(keep=instruction.args)
                self.actions.append(Load(self._held[cell], cell))
        args = tuple(self._held[cell] for cell in instruction.args)
        self._next.update(zip(instruction.args, arg_uses, strict=True))
        released = [
            self._drop(cell) for cell in dict.fromkeys(instruction.args) if self._dead(cell)
        ]
        dst = -1
        if instruction.dst >= 0:
            dst = released.pop(0) if released else self._take(keep=instruction.args)
            self._held[instruction.dst] = dst
            self._next[instruction.dst] = dst_use
            self._unsaved.add(instruction.dst)
        self._free += released
        self.actions.append(Compute(instruction, dst, args))

    def finish(self, moves: list[tuple[int, int]]) -> list[Action]:
        """Make the final moves: from registers first where that is safe, then from memory."""
        sources = {source for _, source in moves}
        actions: list[Action] = []
        copies: list[Copy] = []
        for dst, source in moves:
            if source in self._held and dst not in sources:
                actions.append(Store(self._held[source], dst))
                continue
            if source in self._unsaved:
                actions.append(Store(self._held[source], source))
            if copies and dst - copies[-1].dst == source - copies[-1].source == copies[-1].n:
                copies[-1] = copies[-1]._replace(n=copies[-1].n + 1)
            else:
                copies.append(Copy(dst, source, 1))
        return [*actions, *copies]

    def _dead(self, cell: int) -> bool:
        return self._next[cell] == _NEVER

    def _drop(self, cell: int) -> int:
        self._unsaved.discard(cell)
        return self._held.pop(cell)

    def _take(self, keep: tuple[int, ...]) -> int:
        if self._free:
            register = min(self._free)
            self._free.remove(register)
            return register
        victim = max((cell for cell in self._held if cell not in keep), key=self._next.__getitem__)
        if victim in self._unsaved:
            self.actions.append(Store(self._held[victim], victim))
        return self._drop(victim)
