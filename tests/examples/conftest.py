import numpy as np
import pytest

from filtersmith import load
from filtersmith_host import Log
from filtersmith_host.boards.local import find_micropython
from support import ROOT, need, shared


@pytest.fixture(scope="session")
def example():
    """An example's model, by name. It is traced only once."""
    models = {path.stem: load(path) for path in ROOT.glob("examples/*/*.toml")}
    return models.__getitem__


@pytest.fixture(scope="session")
def columns():
    """Some columns of a real log, by their numbers from 1."""

    def read(name, *numbers):
        sources = {f"c{number}": str(number) for number in numbers}
        return np.vstack(list(Log(shared(f"data/{name}"), sources).read(list(sources))))

    return read


@pytest.fixture
def micropython():
    return need(find_micropython(), "micropython")
