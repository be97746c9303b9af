"""What can go wrong between the host and a board."""

from filtersmith.errors import FiltersmithError


class BoardError(FiltersmithError):
    """A board cannot be reached, or cannot do what was asked."""


class LinkLost(BoardError):
    """The board fell silent, restarted or was unplugged. The connection is of no more use."""


class NoMicroPython(BoardError):
    """There is no MicroPython on this computer."""


class RemoteError(BoardError):
    """Code raised an exception on the board. `cause` is the last line of its traceback."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class OutOfMemory(RemoteError):
    """The exception was a MemoryError."""
