"""A pty joined to a process, as a USB cable joins a serial port to a board."""

import contextlib
import os
import select
import threading
import tty


class Cable:
    """Set `pull_at` to bytes, and the board loses power when the host next sends them."""

    def __init__(self, process):
        self.process = process
        self.pull_at = None
        self.sent = bytearray()
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._path = os.ttyname(self._slave)
        self._thread = threading.Thread(target=self._carry, daemon=True)

    def __str__(self):
        return self._path

    __fspath__ = __str__

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self._thread.join()
        os.close(self._slave)

    def _carry(self):
        board = self.process.stdout.fileno()
        unread = b""
        with contextlib.suppress(OSError):
            while True:
                ready, room, _ = select.select(
                    [self._master, board], [self._master] if unread else [], []
                )
                if room:
                    unread = unread[os.write(self._master, unread) :]
                if board in ready:
                    if not (data := os.read(board, 1 << 16)):
                        break
                    unread += data
                if self._master in ready:
                    data = os.read(self._master, 1 << 16)
                    self.sent += data
                    if self.pull_at and self.pull_at in self.sent[-len(data + self.pull_at) :]:
                        break
                    self.process.stdin.write(data)
        self.process.kill()
        os.close(self._master)
