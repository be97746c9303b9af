"""What the reader tells the user: errors, and notes of what it skipped or assumed."""

from collections import Counter, defaultdict

from filtersmith.errors import FiltersmithError

_LISTED = 5


class LogError(FiltersmithError, ValueError):
    """A log that cannot be read, or not in one way only."""


def quoted(text: str) -> str:
    """Text from a log, short and safe to print."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Notes:
    """Remarks in the order first made. Memory does not grow with the number of lines."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lines: defaultdict[str, list[int]] = defaultdict(list)

    def say(self, remark: str) -> None:
        self._counts[remark] += 0

    def count(self, remark: str, *lines: int, unlisted: int = 0) -> None:
        """Add lines to which a remark applies."""
        if lines:
            self._counts[remark] += len(lines) + unlisted
            listed = self._lines[remark]
            listed += lines[: _LISTED - len(listed)]

    def sentences(self) -> list[str]:
        return [remark + self._where(remark) for remark in self._counts]

    def _where(self, remark: str) -> str:
        count = self._counts[remark]
        listed = ", ".join(map(str, sorted(self._lines[remark])))
        if count <= 1:
            return f": 1 line (line {listed})" if count else ""
        more = ", ..." if count > len(self._lines[remark]) else ""
        return f": {count:,} lines (lines {listed}{more})"
