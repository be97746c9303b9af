"""Targets turn a model into MicroPython source."""

from filtersmith.errors import FiltersmithError, suggest
from filtersmith.targets import python, thumb, thumb_soft, ulab, viper
from filtersmith.targets.engine import Target

DEFAULT = "viper"
TARGETS = {
    target.name: target
    for target in (thumb.TARGET, thumb_soft.TARGET, viper.TARGET, python.TARGET, ulab.TARGET)
}


def find(name: str) -> Target:
    if name not in TARGETS:
        raise FiltersmithError(f"unknown target {name!r}{suggest(name, TARGETS)}")
    return TARGETS[name]
