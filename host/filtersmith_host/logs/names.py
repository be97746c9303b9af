"""Finding a column by its name, and what `--column` asks to be done with it."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from filtersmith_host.logs.notes import LogError

_UNITS = (
    "s|sec|secs|seconds|ms|msec|us|μs|ns|min|h|hz|m|mm|cm|km|ft|m/s|m/s2|m/s\\^2|mps|km/h|kg|g"
    "|deg|rad|deg/s|rad/s|dps|rpm|v|mv|a|ma|w|ohm|pa|hpa|kpa|bar|mbar|°?[cfk]|degc|ut|n|%|pct"
)
_BRACKETED = r"[(\[{]([^()\[\]{}]*)[)\]}]"
_UNIT_SUFFIX = re.compile(rf"(?:{_BRACKETED}|(?:[_ /,]| in )({_UNITS}))$", re.IGNORECASE)
_UNIT_ALONE = re.compile(rf"{_BRACKETED}|{_UNITS}|-?|units?", re.IGNORECASE)

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(rf"\s*([*/])\s*({_NUMBER})")
_SOURCE = re.compile(
    rf"(?P<minus>-)?(?P<column>.+?)(?P<factors>(?:{_FACTOR.pattern})*)"
    rf"(?:\s*(?P<sign>[-+])\s*(?P<offset>{_NUMBER}))?"
)


@lru_cache(4096)
def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit: "Time (s)" gives "Time" and "s"."""
    heading = unicodedata.normalize("NFKC", heading[:200])
    match = _UNIT_SUFFIX.search(heading)
    if not match or not match.start() or (match[1] or "").isdigit():
        return heading, ""
    return heading[: match.start()].strip(), (match[1] or match[2] or "").strip()


def is_units_row(cells: Sequence[str]) -> bool:
    units = [cell for cell in cells if _UNIT_ALONE.fullmatch(cell)]
    return 2 * len(units) > len(cells) and "".join(units) not in ("", "-")  # not a missing value


@lru_cache(4096)
def plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def matching(name: str, headings: Sequence[str], taken: Collection[str] = ()) -> list[int]:
    """The columns that fit a name most closely. One headed with a `taken` name fits no other."""
    if name in headings:
        return [at for at, heading in enumerate(headings) if heading == name]
    tests: list[Callable[[str], bool]] = [
        lambda heading: split_unit(heading)[0] == name,
        lambda heading: heading.casefold() == name.casefold(),
        lambda heading: plain(heading) == plain(name) != "",
        lambda heading: plain(split_unit(heading)[0]) == plain(name) != "",
    ]
    free = [(at, each) for at, each in enumerate(headings) if each not in taken]
    for test in tests:
        if found := [at for at, heading in free if test(heading)]:
            return found
    return []


@dataclass(frozen=True)
class Source:
    """A column's heading or number, and the arithmetic that turns its cells into values."""

    column: str
    times: float = 1.0
    over: float = 1.0
    plus: float = 0.0

    @classmethod
    def parse(cls, text: str, headings: Collection[str] = ()) -> "Source":
        """Read `[-]COLUMN [*NUMBER] [/NUMBER] [+NUMBER]`, unless it is a heading as it stands."""
        text = text.strip()
        if text in headings:
            return cls(text)
        match = _SOURCE.fullmatch(text) if len(text) <= 300 else None
        if not match or ("*" in match["column"] and match["column"] not in headings):
            raise LogError(
                f"cannot read the column {text[:60]!r}; give a heading or a number, then "
                "any scale and offset, as in 'Gyro X*0.01745' or '3/16384-1'"
            )
        factors = _FACTOR.findall(match["factors"])
        times = math.prod(float(value) for sign, value in factors if sign == "*")
        over = math.prod(float(value) for sign, value in factors if sign == "/")
        plus = float(match["offset"] or 0) * (-1 if match["sign"] == "-" else 1)
        if not over or not math.isfinite(times + over + plus):
            raise LogError(f"the scale or offset in {text!r} is not finite")
        return cls(match["column"].strip(), -times if match["minus"] else times, over, plus)
