"""A raw REPL on standard input and output, for the MicroPython of a computer.

The unix port has had one of its own only since 1.27. With this, any version will do.
"""

import sys


def serve() -> None:
    read, write = sys.stdin.buffer.read, sys.stdout.write
    scope = {"__name__": "__main__"}
    source = bytearray()
    room = window = 0x4141  # any size whose two bytes can be written as text
    while True:
        byte = read(1)
        if not byte:
            return
        if byte == b"\x01":
            pasting = source == b"\x05A"
            write("R\x01AA" if pasting else "raw REPL; CTRL-B to exit\r\n>")
            source, room = bytearray(), window
        elif byte == b"\x04":
            write("\x04")
            try:
                exec(bytes(source), scope)
                write("\x04")
            except BaseException as error:
                write("\x04")
                sys.print_exception(error)  # type: ignore[attr-defined]
            write("\x04>")
            source = bytearray()
        else:
            source.extend(byte)
            room -= 1
            if not room:
                write("\x01")
                room = window


if __name__ == "__main__":
    serve()
