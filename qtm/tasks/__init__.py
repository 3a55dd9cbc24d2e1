"""One file for each task: its function, its settings, its quantities and its methods."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qtm.solve.task import Task

# Those that commands and sweeps run by name. A cross-check takes the first that fits its settings best.
NAMES = ("propagator", "observe", "thermal", "ground", "correlation", "loschmidt", "spectrum", "structure")


def named(name: str) -> "type[Task]":
    """The `TASK` of tasks/thermal.py for "thermal", and so on."""
    kind: type[Task] = importlib.import_module(f"{__name__}.{name}").TASK
    return kind
