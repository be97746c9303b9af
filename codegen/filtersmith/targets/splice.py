"""Copies hand-written source from `filtersmith_device` into a generated module.

Comments in that source direct it:

    # begin                     what comes before is not copied
    # include module.function   that function's body, without its `return`
    # if A B ... # end          kept only if the table has an instruction A or B
    # insert name               lines that the target generates
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Collection, Iterable, Mapping
from importlib.resources import files


def device_source(package: str) -> str:
    """The `machine` module of a device package, with all that it includes."""

    def read(module: str) -> str:
        return (files("filtersmith_device") / package / f"{module}.py").read_text(encoding="utf-8")

    def include(marker: re.Match[str]) -> str:
        indent, module, function = marker.groups()
        (body,) = re.findall(
            rf"^def {function}\(.*\n((?:(?!    return) .*\n|\n)+)", read(module), re.M
        )
        return textwrap.indent(textwrap.dedent(body), indent).rstrip()

    machine = read("machine").partition("# begin\n")[2]
    return re.sub(r"^( *)# include (\w+)\.(\w+)$", include, machine, flags=re.M)


def splice(source: str, used: Collection[str], inserts: Mapping[str, Iterable[str]]) -> str:
    """`source` with only the parts that the `used` instructions need, and with its `inserts`."""
    lines: list[str] = []
    keeping: list[bool] = []
    for line in source.splitlines():
        match line.split():
            case ["#", "if", *names] if all(name.isupper() for name in names):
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
