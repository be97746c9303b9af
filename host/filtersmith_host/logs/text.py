"""From a file's bytes to numbered lines."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeAlias

from filtersmith_host.logs.notes import LogError, Notes

Line: TypeAlias = tuple[int, str]

LONGEST_LINE = 100_000
_BLOCK = 1 << 16
_TALLEST_CELL = 8  # lines

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save the table as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]
# Terminal colours, byte-order marks of joined files, and the Arduino serial monitor's prefix.
_DECORATION = re.compile(r"\x1b\[[0-9;]{0,20}[A-Za-z]|\ufeff|\d\d:\d\d:\d\d\.\d{3} -> ")
_PRINTED_BYTES = re.compile(r"^b'(.*?)(?:\\r)?(?:\\n)?'$", re.MULTILINE)  # print(port.readline())
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*+$')
_CLOSED_CELL = re.compile(r'(?:[^"]|"")*+"(?:[,;\t]|$)')


def open_bytes(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            what = "a folder" if path.is_dir() else "a pipe or a device"
            raise LogError(f"is {what}; a log must be a saved file")
        return path.open("rb")
    except OSError as error:
        raise LogError(f"cannot be read: {error.strerror}") from None


def detect_encoding(file: BinaryIO, notes: Notes) -> str:
    """The encoding of a text file. Any other kind of file is refused."""
    head = file.read(_BLOCK)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for magic, advice in _NOT_TEXT.items():
        if head.startswith(magic):
            raise LogError(f"is {advice}")
    head = head.strip(b"\0") if b"\0" * 8 in head else head  # the unused end of a card's file
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    controls = len(re.findall(rb"\0{1,512}|[\x01-\x08\x0e-\x1a\x1c-\x1f]", head))
    if controls > max(8, len(head) / 20):
        raise LogError("is a binary file, not text; print or export the samples as text")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        encoding = _code_page(head)
        notes.say(f"the text is not UTF-8 and was read as {encoding} (--encoding chooses)")
        return encoding
    return "utf-8"


def _code_page(head: bytes) -> str:
    """A guess that can change the spelling of a name, but not a digit."""
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in head.splitlines() if not line.isascii())
    if not re.search(rb"[\x80-\xff]{3}", telling):  # an accent here and there, or a degree sign
        return "cp1252"
    best = from_bytes(telling, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


class Lines:
    """The records of a text file, each with the number of the line on which it starts."""

    def __init__(self, file: BinaryIO, encoding: str) -> None:
        self._file = file
        try:
            "text".encode(encoding)  # refuses codecs that are not for text, such as hex
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        except (LookupError, ValueError):
            raise LogError(f"unknown encoding {encoding!r}; try utf-8, utf-16 or cp1252") from None
        self.unfinished = 0
        """The number of the last line, once it has been read, if it has no line end."""

    def __iter__(self) -> Iterator[Line]:
        source = self._physical()
        ahead: deque[Line] = deque()
        while record := ahead.popleft() if ahead else next(source, None):
            number, line = record
            if '"' in line and line.count('"') % 2 and _OPEN_CELL.search(line):
                ahead.extend(islice(source, _TALLEST_CELL - len(ahead)))
                record = number, " ".join([line, *_rest_of_cell(ahead)])
            yield record

    def _physical(self) -> Iterator[Line]:
        number, rest = 1, ""
        while True:
            block = self._file.read(_BLOCK)
            text = rest + self._decoded(block)
            # A line end can be cut in two by the end of a block.
            held = min(2, len(text) - len(text.rstrip("\r"))) if block else 0
            *lines, rest = _tidy(text[: len(text) - held]).split("\n")
            for offset, line in enumerate([*lines[:1], rest]):
                if len(line) > LONGEST_LINE:
                    raise LogError(
                        f"line {number + offset * len(lines)} is longer than {LONGEST_LINE:,} "
                        "characters; a log has one sample on each line"
                    )
            yield from enumerate(lines, number)
            number += len(lines)
            rest += "\r" * held
            if not block:
                break
        if rest := rest.rstrip("\x1a"):
            self.unfinished = number
            yield number, rest

    def _decoded(self, block: bytes) -> str:
        try:
            return self._decoder.decode(block, final=not block)
        except UnicodeError as error:
            raise LogError(f"cannot be decoded: {error}") from None


def _tidy(text: str) -> str:
    if "\r" in text:  # Python's csv module on Windows ends its lines with \r\r\n
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # left in as damage: taking it out could splice two numbers into one
        text = re.sub("[\0\ufffd]+", "\ufffd", text)
    if "\x1b" in text or "\ufeff" in text or " -> " in text:
        text = _DECORATION.sub("", text)
    if "b'" in text:
        text = _PRINTED_BYTES.sub(lambda found: found[1].replace("\\t", "\t"), text)
    return text


def _rest_of_cell(ahead: deque[Line]) -> list[str]:
    """Take the lines that finish a quoted cell, or none if the quotation mark was a stray one."""
    for count, (_, line) in enumerate(ahead, 1):
        if _CLOSED_CELL.match(line):
            return [ahead.popleft()[1] for _ in range(count)]
        if '"' in line.replace('""', ""):
            break
    return []
