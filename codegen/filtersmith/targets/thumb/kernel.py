"""One kernel as a subroutine of FPU instructions."""

from __future__ import annotations

from itertools import groupby

from filtersmith.ir.listing import Do, Listing
from filtersmith.ir.registers import Compute, Copy, Load, Store, allocate
from filtersmith.status import Status
from filtersmith.targets.thumb.assembly import Assembly

_REGISTERS = 30
_SPARE, _CHECKS = 30, 31
_WINDOW = 256  # the cells that vldr reaches from one base
_NAMED = {Do.ADD: "vadd", Do.SUB: "vsub", Do.MUL: "vmul", Do.DIV: "vdiv"}
_NAMED |= {Do.SQRT: "vsqrt", Do.NEG: "vneg"}


def print_kernel(out: Assembly, listing: Listing, name: str) -> None:
    out.section(f"Kernel {name}")
    out.op(f"label({out.label_of(name)})")
    printer = _Printer(out, listing)
    for kind, run in groupby(allocate(listing.kernels[name], _REGISTERS), type):
        actions = list(run)
        if kind is Copy:
            printer.copy([action for action in actions if isinstance(action, Copy)])
            continue
        for action in actions:
            if isinstance(action, Compute):
                printer.compute(action)
            elif isinstance(action, (Load, Store)):
                printer.move("vldr" if kind is Load else "vstr", *action)
    out.op("bx(lr)")


class _Printer:
    def __init__(self, out: Assembly, listing: Listing) -> None:
        self._out, self._listing = out, listing
        self._windows: dict[str, int | None] = dict.fromkeys(["r1", "r2", "r3"])  # oldest first
        self._checking = False

    def move(self, mnemonic: str, register: int, cell: int) -> None:
        window, offset = divmod(cell, _WINDOW)
        base = "r0"
        if window:
            base = next(
                (r for r, at in self._windows.items() if at == window), next(iter(self._windows))
            )
            if self._windows.pop(base) != window:
                self._out.address(base, 4 * _WINDOW * window)
            self._windows[base] = window
        self._out.op(f"{mnemonic}(s{register}, [{base}, {4 * offset}])", self._listing.label(cell))

    def copy(self, copies: list[Copy]) -> None:
        out, label = self._out, self._listing.label
        for dst, source, count in copies:
            if count <= 2:
                for k in range(count):
                    self.move("vldr", 0, source + k)
                    self.move("vstr", 0, dst + k)
            elif count <= 32:
                for name, cell in (("vldm", source), ("vstm", dst)):
                    if cell:
                        out.address("r4", 4 * cell)
                    base = "r4" if cell else "r0"
                    out.multiple(name, base, 0, count, comment=f"{label(cell)} on")  # type: ignore[arg-type]
            else:
                out.address("r1", 4 * source)
                out.address("r4", 4 * dst)
                out.stream("r1", "r4", count)
                self._windows["r1"] = None

    def compute(self, action: Compute) -> None:
        out, (instruction, dst, args) = self._out, action
        do, note = instruction.do, self._listing.describe(instruction)
        if do in _NAMED:
            out.op(f"{_NAMED[do]}({', '.join(f's{s}' for s in (dst, *args))})", note)
        elif do in (Do.MUL_ADD, Do.MUL_SUB):
            if dst == args[0]:
                out.vector("vmla" if do is Do.MUL_ADD else "vmls", dst, *args[1:], comment=note)
            else:
                out.op(f"vmul(s{_SPARE}, s{args[1]}, s{args[2]})")
                out.op(
                    f"{'vadd' if do is Do.MUL_ADD else 'vsub'}(s{dst}, s{args[0]}, s{_SPARE})", note
                )
        elif do is Do.ABS:
            out.vector("vabs", dst, *args, comment=note)
        elif do is Do.TRUNC:
            out.op(f"vcvt_s32_f32(s{dst}, s{args[0]})")
            out.op(f"vcvt_f32_s32(s{dst}, s{dst})", note)
        elif do is Do.SELECT:
            moves = [(when, s) for when, s in zip(("mi", "pl"), args, strict=True) if s != dst]
            out.op(f"{'ite' if len(moves) == 2 else 'it'}({moves[0][0]})", note)
            for _, source in moves:
                out.vector("vmov", dst, source)
        elif do in (Do.FETCH, Do.PUT, Do.RETURN):
            self._indexed(action, note)
        else:
            self._control(action, note)

    def _indexed(self, action: Compute, note: str) -> None:
        out, (instruction, dst, args) = self._out, action
        out.op(f"vcvt_s32_f32(s{_SPARE}, s{args[0]})")
        if instruction.do is Do.RETURN:
            out.op(f"vmov(r7, s{_SPARE})", note)
            return
        out.op(f"vmov(r1, s{_SPARE})")
        self._windows["r1"] = None
        out.address("r4", 4 * instruction.n)
        out.word(0xEB04_0481, "add r4, r4, r1, lsl #2")
        if instruction.do is Do.FETCH:
            out.op(f"vldr(s{dst}, [r4, 0])", note)
        else:
            out.op(f"vstr(s{args[1]}, [r4, 0])", note)

    def _control(self, action: Compute, note: str) -> None:
        out, (instruction, _, args) = self._out, action
        do = instruction.do
        if do is Do.CHECK:  # a - a is zero, and so is zero times a, only if a is finite
            left, name = (_CHECKS, "vmul") if self._checking else (args[0], "vsub")
            out.op(f"{name}(s{_CHECKS}, s{left}, s{args[0]})", note)
            self._checking = True
        elif do is Do.LESS:
            out.op(f"vcmp(s{args[0]}, s{args[1]})", note)
            out.op("vmrs(APSR_nzcv, FPSCR)")
        elif do is Do.COMMIT:
            out.op(f"vcmp(s{_CHECKS}, s{_CHECKS})", note)
            out.op("vmrs(APSR_nzcv, FPSCR)")
            out.op("itt(vs)")
            out.op(f"mov(r7, {int(Status.REJECTED)})")
            out.op("bx(lr)")
        else:
            when = "mi" if do in (Do.EXIT_IF, Do.FLAG_IF) else "pl"
            leaves = do in (Do.EXIT_IF, Do.EXIT_UNLESS)
            out.op(f"{'itt' if leaves and instruction.n else 'it'}({when})", note)
            if instruction.n:
                out.set_status(instruction.n)
            if leaves:
                out.op("bx(lr)")
