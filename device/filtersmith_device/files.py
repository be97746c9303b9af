"""The file operations that flashing needs on the board."""

# mypy: disable-error-code="attr-defined"

import os
import sys
from typing import Any

from filtersmith_device.agent import send


def kind(path: str) -> int:
    """0 for nothing, 1 for a file, 2 for a folder."""
    try:
        return 2 if os.stat(path)[0] & 0x4000 else 1
    except OSError as error:
        if error.args[0] in (2, 19, 20):  # ENOENT, ENODEV, ENOTDIR
            return 0
        raise


def find(path: str, marker: bytes) -> int:
    """Where `marker` first is in the file, or -1."""
    start, window = 0, b""
    with open(path, "rb") as file:
        while marker not in window:
            block = file.read(256)
            if not block:
                return -1
            kept = window[-len(marker) :]
            start += len(window) - len(kept)
            window = kept + block
    return start + window.find(marker)


def digest(path: str) -> None:
    """Send the file's SHA-256, or the file itself if the firmware has no such hash."""
    try:
        from hashlib import sha256

        hashed = sha256()
    except ImportError:
        hashed = None
    with open(path, "rb") as file:
        for block in blocks(file):
            (hashed.update if hashed else send)(block)
    if hashed:
        send(hashed.digest())


def blocks(file: Any) -> Any:
    while True:
        block = file.read(256)
        if not block:
            return
        yield block


def append(path: str, data: bytes) -> None:
    with open(path, "ab") as file:
        if file.write(data) != len(data):
            raise OSError(28)  # ENOSPC


def copy(source: str, destination: str) -> None:
    with open(source, "rb") as old, open(destination, "wb") as new:
        for block in blocks(old):
            if new.write(block) != len(block):
                raise OSError(28)


def discard(path: str) -> None:
    """Remove a file, or a folder of files, if it is there."""
    if kind(path) == 2:
        for name in os.listdir(path):
            os.remove(path + "/" + name)
        os.rmdir(path)
    elif kind(path):
        os.remove(path)


def rename(old: str, new: str) -> None:
    sync()
    os.rename(old, new)
    sync()


def sync() -> None:
    if hasattr(os, "sync"):
        os.sync()


def built_in(name: str) -> bool:
    path, loaded = sys.path[:], sys.modules.pop(name, None)
    sys.path.clear()
    try:
        __import__(name)
        return True
    except ImportError:
        return False
    finally:
        sys.path.extend(path)
        if loaded:
            sys.modules[name] = loaded
