"""Real mpremote against the unix port behind a pty, and every way for that to go wrong."""

import socket
import threading

import pytest

from filtersmith_host.boards import (
    BoardError,
    LinkLost,
    NoMicroPython,
    OutOfMemory,
    RemoteError,
    connect,
    link,
    local,
)
from runtimes import unix_device


def test_a_board_can_be_connected_to_again(cable):
    for device in (cable, f"port:{cable}"):
        with connect(device) as board:
            assert board.execute("print(6 * 7)") == "42\n"


def test_long_and_non_ascii_text_survives_both_ways(board):
    text = "µ'\"\\" * 3000
    assert board.execute(f"print({text!r})") == text + "\n"


def test_a_missing_device_is_named(tmp_path):
    with pytest.raises(BoardError, match=r"ttyACM9: there is no such device"):
        connect(tmp_path / "ttyACM9")


def test_a_file_is_not_a_port_and_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(BoardError, match="not a serial port"):
        connect(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


def test_an_address_that_refuses_is_reported():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(BoardError, match="nothing answers"):
            connect(f"socket://127.0.0.1:{bound.getsockname()[1]}")


@pytest.mark.parametrize(
    ("short", "full"), [("a0", "/dev/ttyACM0"), ("u1", "/dev/ttyUSB1"), ("c3", "COM3")]
)
def test_shortcuts_are_expanded(monkeypatch, short, full):
    def refuse(state, args):
        raise link.CommandError(f"asked for {args.device[0]}")

    monkeypatch.setattr(link, "do_connect", refuse)
    with pytest.raises(BoardError, match=f"asked for {full}$"):
        connect(short)


def test_a_port_that_another_program_holds_is_busy(cable):
    with connect(cable) as first:
        with pytest.raises(BoardError, match="is busy"):
            connect(cable)
        assert first.execute("print(1)") == "1\n"


@pytest.mark.parametrize("work", ["time.sleep(60)", "print('tick')"], ids=["silent", "flooding"])
def test_a_program_that_ignores_interrupts_ends_in_an_error(disk, capsys, work):
    boot = f"import time\nwhile True:\n {work}"
    with unix_device(disk, boot=boot) as cable, pytest.raises(LinkLost, match="does not answer"):
        connect(cable, timeout=0.3)
    assert capsys.readouterr().out == ""


def test_a_board_that_is_still_booting_is_waited_for(disk):
    with (
        unix_device(disk, boot="import time; time.sleep_ms(700)") as cable,
        connect(cable, timeout=3) as board,
    ):
        assert board.execute("print(1)") == "1\n"


def test_a_board_that_hangs_is_given_up(cable):
    with connect(cable) as board:
        board.agent.link.silence = 0.2
        with pytest.raises(LinkLost, match="has stopped answering"):
            board.execute("import time; time.sleep(60)")
        with pytest.raises(LinkLost, match="closed"):
            board.execute("pass")


def test_a_restart_is_noticed_from_the_banner(cable):
    banner = 'MicroPython v1.28.0\r\nType "help()" for more information.\r\n>>> '
    with connect(cable) as board, pytest.raises(LinkLost, match="restarted"):
        board.execute(f"import time; print({banner!r}); time.sleep(60)")


def test_a_pulled_cable_is_noticed_while_waiting(cable):
    with connect(cable) as board, pytest.raises(LinkLost, match="connection was lost"):
        threading.Timer(0.1, cable.process.kill).start()
        board.execute("import time; time.sleep(60)")


def test_exceptions_leave_the_connection_usable(board):
    with pytest.raises(RemoteError, match="raised ZeroDivisionError"):
        board.execute("1 / 0")
    with pytest.raises(RemoteError, match="raised SyntaxError"):
        board.execute("def")
    with pytest.raises(OutOfMemory, match="ran out of memory"):
        board.execute("raise MemoryError")
    assert board.execute("print('still here')") == "still here\n"


def test_no_local_micropython_says_how_to_get_one(monkeypatch):
    monkeypatch.setattr(local.shutil, "which", lambda *_, **__: None)
    with pytest.raises(NoMicroPython, match=r"filtersmith\[micropython\]"):
        connect()
