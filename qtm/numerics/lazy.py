"""Public names that are imported on first use, which keeps Numba out of `import qtm` and `qtm --help`."""

import functools
import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


def lazy_names(
    package: str, names_by_module: dict[str, str], modules: tuple[str, ...] = ()
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """The `__all__`, `__getattr__` and `__dir__` of a package."""
    homes = {name: module for module, names in names_by_module.items() for name in names.split()}
    public = sorted([*homes, *modules])

    def get(name: str) -> Any:
        if name not in public:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{homes.get(name, name)}")
        value = getattr(module, name) if name in homes else module
        setattr(sys.modules[package], name, value)
        return value

    return public, get, lambda: public


def moved_modules(package: str, homes: dict[str, str]) -> None:
    """Let each old module stand for the new ones that hold its names."""

    def get(modules: str, name: str) -> object:
        for module in () if name.startswith("__") else modules.split():
            if hasattr(found := importlib.import_module(f"{package}.{module}"), name):
                return getattr(found, name)
        raise AttributeError(name)

    for old, modules in homes.items():
        stand_in = sys.modules[f"{package}.{old}"] = ModuleType(f"{package}.{old}")
        vars(stand_in)["__getattr__"] = functools.partial(get, modules)
