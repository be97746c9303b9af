"""Users' names as Python identifiers."""

import keyword
import unicodedata
from collections.abc import Iterable

# Built-in, frozen and start-up modules of common firmware.
_FIRMWARE_MODULES = frozenset(
    """array asyncio binascii bluetooth board boot btree builtins cmath code collections cryptolib
    deflate errno esp esp32 framebuf gc hashlib heapq io json machine main math micropython mip
    network os platform pyb random re rp2 select socket ssl stm struct sys time uctypes ulab utime
    vfs zlib""".split()  # noqa: SIM905
)


def identifier(name: str) -> str:
    """`name` in characters that may follow a letter in an identifier."""
    normal = unicodedata.normalize("NFKC", name)
    return "".join(char if f"a{char}".isidentifier() else "_" for char in normal)


def module_name(stem: str) -> str:
    """The name to import for a model file called `stem`."""
    name = identifier(stem)
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"filter_{name}"


def is_firmware_module(name: str) -> bool:
    return name in _FIRMWARE_MODULES


def parameter_names(names: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """Distinct names for a method's parameters, as close to the user's as they can be."""
    taken = set(reserved)
    chosen = []
    for name in map(identifier, names):
        if name.startswith("_") or not name.isidentifier():  # the module's own start with "_"
            name = f"v{name}"
        while name in taken or keyword.iskeyword(name):
            name += "_"
        taken.add(name)
        chosen.append(name)
    return chosen
