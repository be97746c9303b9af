"""Lines of `asm_thumb` source, and the encodings of the instructions that it has no names for."""

from __future__ import annotations

from typing import Literal

# Encodings from the ARMv7-M Architecture Reference Manual, with all register fields zero.
_VECTOR = {"vmla": 0xEE00_0A00, "vmls": 0xEE00_0A40, "vmov": 0xEEB0_0A40, "vabs": 0xEEB0_0AC0}
_MULTIPLE = {"vldm": 0xEC90_0A00, "vstm": 0xEC80_0A00}


def _destination(s: int) -> int:
    return (s & 1) << 22 | (s >> 1) << 12


class Assembly:
    def __init__(self, kernels: list[str]) -> None:
        self._lines: list[str] = []
        self._kernels = kernels

    def text(self) -> str:
        return "".join(f"    {line}\n" if line else "\n" for line in self._lines)

    def label_of(self, kernel: str) -> str:
        return f"k_{kernel}" if kernel.isascii() else f"k{self._kernels.index(kernel)}"

    def section(self, title: str) -> None:
        self._lines += ["", f"# {title}"]

    def op(self, text: str, comment: str = "") -> None:
        self._lines.append(f"{text}  # {comment}" if comment else text)

    def half(self, code: int, comment: str) -> None:
        self.op(f"data(2, 0x{code:04X})", comment)

    def word(self, code: int, comment: str) -> None:
        self.op(f"data(2, 0x{code >> 16:04X}, 0x{code & 0xFFFF:04X})", comment)

    def vector(self, name: str, dst: int, *sources: int, comment: str = "") -> None:
        code = _VECTOR[name] | _destination(dst) | (sources[-1] & 1) << 5 | sources[-1] >> 1
        if len(sources) == 2:
            code |= (sources[0] >> 1) << 16 | (sources[0] & 1) << 7
        operands = ", ".join(f"s{s}" for s in (dst, *sources))
        self.word(code, f"{name} {operands}{f': {comment}' if comment else ''}")

    def multiple(
        self,
        name: Literal["vldm", "vstm"],
        base: str,
        first: int,
        count: int,
        advance: bool = False,
        comment: str = "",
    ) -> None:
        code = _MULTIPLE[name] | advance << 21 | int(base[1:]) << 16 | _destination(first) | count
        text = f"{name} {base}{'!' * advance}, {{s{first}-s{first + count - 1}}}"
        self.word(code, f"{text}: {comment}" if comment else text)

    def stream(self, source: str, dst: str, count: int) -> None:
        """Copy floats through the FPU's registers, advancing both pointers."""
        for done in range(0, count, 32):
            self.multiple("vldm", source, 0, min(32, count - done), advance=True)
            self.multiple("vstm", dst, 0, min(32, count - done), advance=True)

    def address(self, register: str, offset: int) -> None:
        """register = r0 + offset. It leaves the flags alone, as a comparison may be pending."""
        number = int(register[1:])
        if offset < 4096:
            code = 0xF200_0000 | (offset >> 11) << 26 | (offset >> 8 & 7) << 12 | offset & 0xFF
            self.word(code | number << 8, f"addw {register}, r0, #{offset}")
        else:
            self.op(f"movw({register}, {offset})")
            self.half(0x4400 | number, f"add {register}, r0")

    def set_status(self, flags: int) -> None:
        self.word(0xF047_0700 | flags, f"orr r7, r7, #{flags}")
