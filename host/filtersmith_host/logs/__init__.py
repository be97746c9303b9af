"""Logs, read as people save them."""

from filtersmith_host.logs.log import Log
from filtersmith_host.logs.notes import LogError

__all__ = ["Log", "LogError"]
