"""Copies hand-written source from `filtersmith_device` into a generated module."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from importlib.resources import files


def device_source(module: str) -> str:
    """The text of a device module after its line `# begin`."""
    text = files("filtersmith_device").joinpath(f"{module}.py").read_text(encoding="utf-8")
    return text.partition("# begin\n")[2]


def splice(source: str, used: Collection[str], inserts: Mapping[str, Iterable[str]]) -> str:
    """`source`, as its marker comments direct.

    The lines from `# if A B` to `# end` stay only if A or B is `used`. `# insert name` gives way
    to `inserts[name]`.
    """
    lines: list[str] = []
    keeping: list[bool] = []
    for line in source.splitlines():
        match line.split():
            case ["#", "if", *names] if names and all(name.isupper() for name in names):
                keeping.append(any(name in used for name in names))
            case ["#", "end"]:
                keeping.pop()
            case _ if not all(keeping):
                pass
            case ["#", "insert", name]:
                lines += inserts[name]
            case _:
                lines.append(line)
    return re.sub(r"\n{3,}(?= )", "\n\n", "\n".join(lines)) + "\n"
