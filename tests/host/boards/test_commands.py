"""The commands, through real mpremote, against real firmware."""

import json
from importlib.util import find_spec

import pytest

from filtersmith_host.boards import connect
from filtersmith_host.cli import main
from runtimes import microbit_device, ulab_device
from support import need

LEVEL = """
kind = "kalman"
states = ["level"]
P0 = 10
[process]
F = [[1]]
Q = 0.01
[sensors.meter]
channels = ["z"]
H = [[1]]
R = 4
"""


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        returned = main([str(word) for word in words])
        printed = capsys.readouterr()
        assert returned == status, printed
        return printed.err if status else printed.out

    return run


def test_probe(command, cable):
    assert "f64: double precision" in command("probe", "--device", cable)
    facts = json.loads(command("probe", "--device", cable, "--json"))
    assert (facts["floats"], facts["ulab"], facts["quirks"]) == ("f64", None, [])
    assert "python" in facts["targets"] and "thumb" not in facts["targets"]


def test_flash_then_import(command, cable, disk, write_model):
    (disk / "tracker.py").write_text("mine = 1")
    assert "--force" in command("flash", write_model(start=7), "--device", cable, status=1)
    report = command("flash", write_model(start=7), "--device", cable, "--force")
    assert "flashed tracker.mpy" in report and "in place of tracker.py" in report
    with connect(cable) as board:
        assert board.execute("import tracker; print(tracker.Filter().x[0])") == "7.0\n"


def test_run_on_a_device_writes_what_the_host_would(command, cable, disk, write_model, tmp_path):
    log, here, there = (tmp_path / name for name in ("log.csv", "here.csv", "there.csv"))
    log.write_text("dt,z\n" + "".join(f"0.1,{i / 7 if i % 9 else ''}\n" for i in range(300)))
    common = ["run", write_model(), log, "--target", "python"]
    command(*common, "--floats", "f64", "-o", here)
    command(*common, "--device", cable, "-o", there)
    assert there.read_text() == here.read_text()
    assert not list(disk.iterdir())


def test_verify_on_a_device(command, cable, disk, write_model):
    report = command("verify", write_model(), "--device", cable, "--count", 60)
    assert f"at {cable}: every bit of 60 steps" in report
    assert not list(disk.iterdir())


def test_a_target_that_the_device_cannot_run_is_refused(command, cable, write_model):
    for name in ("verify", "flash", "bench"):
        error = command(name, write_model(), "--device", cable, "--target", "thumb", status=1)
        assert "the thumb target does not run on" in error


def test_a_cable_pulled_during_verify_is_an_error(command, cable, write_model):
    cable.pull_at = b"records("
    error = command("verify", write_model(), "--device", cable, "--count", 20, status=1)
    assert error.startswith(f"error: {cable}: the connection was lost")


def test_bench_on_a_device(command, cable, write_model):
    common = ["bench", write_model(), "--device", cable, "--target", "python", "--steps", 20]
    assert "textbook plain Python" in command(*common)
    facts = json.loads(command(*common, "--json"))
    assert 0 < facts["step"]["heap_bytes"] < facts["textbook"]["heap_bytes"]


def test_bench_counts_instructions_for_assembly(command, write_model):
    need(find_spec("unicorn"), "unicorn")
    hard, soft = (
        json.loads(command("bench", write_model(), "--target", target, "--json"))
        for target in ("thumb", "thumb-soft")
    )
    assert (hard["where"], soft["where"]) == ("an emulated Cortex-M4F", "an emulated Cortex-M0")
    assert 30 < hard["step"]["instructions"] < soft["step"]["instructions"] / 5


def test_the_micro_bit_is_probed_and_verified(command, write_model):
    model = write_model(LEVEL, "level")
    with microbit_device() as device:
        report = command("verify", model, "--device", device, "--count", 40)
        assert "MicroPython 1.9.2 on microbit" in report and "f30-zero" in report
        assert "cannot rename files" in command("flash", model, "--device", device, status=1)


def test_ulab_is_found_under_node(command):
    with ulab_device() as device:
        facts = json.loads(command("probe", "--device", device, "--json"))
    assert facts["ulab"].startswith("6.") and facts["emitters"] == []
