import shutil

import pytest

from filtersmith_host.cli import main
from support import ROOT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder but for the Nile's model and log."""
    for name in ("nile.toml", "nile.csv"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    """Runs a command line there, checks its exit status, and returns what it printed."""

    def call(line, status=0):
        assert main(line.split()) == status
        return "".join(capsys.readouterr())

    return call
