"""Reading the cells of one column as numbers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from filtersmith_host.logs import cells
from filtersmith_host.logs.layout import Layout
from filtersmith_host.logs.notes import LogError, Notes, quoted

_COMMA = "a comma in a number was read as its decimal mark (--decimal chooses)"


class Column:
    """A column, and what its first cells show about how its numbers are written."""

    def __init__(
        self, layout: Layout, index: int, decimal: str | None, notes: Notes, clock: bool = False
    ) -> None:
        self.index = index
        self.title = layout.title(index)
        self._notes = notes
        filled = [(line, row[index]) for line, row in layout.sample if row[index].strip()]
        sample = [cell for _, cell in filled]
        self.moments = clock and any(cells.moment(cell) is not None for cell in sample)
        """Whether it holds dates or times of day, which are read as seconds."""

        units = {cells.unit_of(cell) for cell in sample if cells.is_value(cell)}
        self._unit = units.pop() if len(units) == 1 else ""
        if self._unit:
            notes.say(f"{self.title}: the numbers were read without their {quoted(self._unit)}")
            sample = [cell.strip().removesuffix(self._unit) for cell in sample]
        self._decimal = decimal or cells.shown_mark(sample) or _likely_mark(layout, sample)
        # With no sign of the mark, 1.234 is taken at its word, unless it stands beside 963 in a
        # file with semicolons, as it does where points set off thousands.
        grouped = layout.dialect.delimiter == ";" and not all("." in cell for cell in sample)
        self._doubted = "" if self._decimal else ".," if grouped else ","
        if self._decimal == "," and not decimal and not self.moments:
            notes.say(_COMMA)
        if filled and all(self._value(line, cell) is None for line, cell in filled):
            raise self._unreadable(*filled[0])

    def read(self, lines: Sequence[int], texts: Sequence[str]) -> NDArray[np.float64]:
        values = self._plain(texts)
        if values is None:
            found = [self._value(line, cell) for line, cell in zip(lines, texts, strict=True)]
            unread = [at for at, value in enumerate(found) if value is None]
            # A word is a failed reading. Many odd numbers are a notation, and must not be lost.
            odd = [at for at in unread if any(map(str.isdigit, texts[at]))]
            if len(odd) > max(2, len(texts) / 10):
                raise self._unreadable(lines[odd[0]], texts[odd[0]])
            remark = f"{self.title} has text that is not a number, taken as missing"
            self._notes.count(remark, *(lines[at] for at in unread))
            values = np.array(found, dtype=np.float64)
            gaps = [at for at, value in enumerate(found) if value != value]
        else:
            gaps = np.flatnonzero(np.isnan(values)).tolist()
        self._notes.count(f"{self.title} has no value", *(lines[at] for at in gaps))
        return values

    def _plain(self, texts: Sequence[str]) -> NDArray[np.float64] | None:
        """The quick way, for cells that are all ordinary numbers or empty."""
        if self.moments:
            return None
        if self._decimal == "," or "." in self._doubted:
            joined = "\n".join(texts)
            if "." in joined:
                return None
            if self._decimal == ",":
                texts = joined.replace(",", ".").split("\n")
        if "" in texts:
            texts = [cell or "nan" for cell in texts]
        try:
            return np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            return None

    def _value(self, line: int, cell: str) -> float | None:
        if self.moments and cell.strip():
            return cells.moment(cell)
        cell = cell.strip().removesuffix(self._unit)
        if any(mark in cell for mark in self._doubted) and cells.ambiguous(cell):
            raise LogError(
                f"line {line}, {self.title}: the mark in {quoted(cell)} could be a decimal mark "
                "or set off thousands; give --decimal point or --decimal comma"
            )
        if self._decimal is None and (shown := cells.shown_mark([cell])):
            self._decimal, self._doubted = shown, ""
            if shown == ",":
                self._notes.say(_COMMA)
        return cells.number(cell, self._decimal or ".")

    def _unreadable(self, line: int, cell: str) -> LogError:
        hint = ""
        if cells.moment(cell) is not None:
            hint = "; dates and times of day serve only for --time"
        elif cell.count("/") == 2:
            hint = "; write dates year first, as in 2026-01-31 14:05:00"
        return LogError(f"line {line}, {self.title}: {quoted(cell)} is not a number{hint}")


def _likely_mark(layout: Layout, sample: Sequence[str]) -> str | None:
    """The decimal mark of a column that does not show its own. None if it is a toss-up."""
    if not layout.decimal and layout.dialect.delimiter == ";" and "," in "".join(sample):
        return ","  # it is because of the decimal comma that spreadsheets write semicolons
    return layout.decimal
