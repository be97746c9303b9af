"""One kernel as a subroutine of FPU instructions."""

from __future__ import annotations

from typing import Literal

from filtersmith.ir.listing import Do, Instruction, Listing
from filtersmith.ir.registers import Action, Compute, Copy, Load, allocate
from filtersmith.status import Status
from filtersmith.targets.thumb.assembly import Assembly

_REGISTERS = 30
_SPARE, _CHECKS = 30, 31
_SMALL = 1000  # instructions; in a longer kernel the first loads do not matter
_WINDOW = 256  # the cells that vldr reaches from one base
_NAMED = {Do.ADD: "vadd", Do.SUB: "vsub", Do.MUL: "vmul", Do.DIV: "vdiv"}
_NAMED |= {Do.SQRT: "vsqrt", Do.NEG: "vneg"}


def _plan(code: list[Instruction]) -> tuple[list[range], list[Action]]:
    """Spans of cells to load in one instruction each at the start, where that saves any."""
    plain = allocate(code, _REGISTERS)
    if len(code) > _SMALL:
        return [], plain
    wanted = {action.cell for action in plain if isinstance(action, Load)}
    wanted -= {instruction.dst for instruction in code if instruction.do not in (Do.MOVE, Do.COPY)}
    runs: list[list[int]] = []
    for cell in sorted(wanted):
        if not runs or cell - runs[-1][-1] > 3:  # a gap costs a cycle for each cell
            runs.append([])
        runs[-1].append(cell)
    spans: list[range] = []
    for run in sorted(runs, key=len, reverse=True):
        if len(run) > 2 and sum(map(len, spans)) + run[-1] - run[0] < _REGISTERS:
            spans.append(range(run[0], run[-1] + 1))
    loaded = [cell if cell in wanted else -1 for span in spans for cell in span]
    eager = allocate(code, _REGISTERS, loaded)
    return (spans, eager) if len(eager) + 2 * len(spans) < len(plain) else ([], plain)


def print_kernel(out: Assembly, listing: Listing, name: str) -> None:
    out.section(f"Kernel {name}")
    out.op(f"label({out.label_of(name)})")
    printer = _Printer(out, listing)
    spans, planned = _plan(listing.kernels[name])
    register = 0
    for span in spans:
        printer.several("vldm", register, span)
        register += len(span)
    for action in planned:
        if isinstance(action, Compute):
            printer.compute(action)
        elif isinstance(action, Copy):
            printer.copy(*action)
        else:
            printer.move("vldr" if isinstance(action, Load) else "vstr", *action)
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

    def several(self, name: Literal["vldm", "vstm"], register: int, cells: range) -> None:
        if cells.start:
            self._out.address("r4", 4 * cells.start)
        note = " to ".join(map(self._listing.label, (cells[0], cells[-1])))
        self._out.multiple(name, "r4" if cells.start else "r0", register, len(cells), comment=note)

    def copy(self, dst: int, source: int, count: int) -> None:
        if count == 1:
            self.move("vldr", 0, source)
            self.move("vstr", 0, dst)
        elif count <= 32:
            self.several("vldm", 0, range(source, source + count))
            self.several("vstm", 0, range(dst, dst + count))
        else:
            self._out.address("r1", 4 * source)
            self._out.address("r4", 4 * dst)
            self._out.stream("r1", "r4", count)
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
