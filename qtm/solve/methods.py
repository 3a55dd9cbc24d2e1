"""Where each method lives. Its module is imported when the method is first asked for a plan."""

import functools
import importlib
from types import ModuleType
from typing import NamedTuple

from qtm.model import features
from qtm.model.errors import Unsupported, check_name
from qtm.model.features import Feature
from qtm.model.method import Planner
from qtm.numerics import deadline

MODULES = {
    "exact": "qtm.exact.method",
    "network": "qtm.lattice.network",
    "contour": "qtm.bethe.contour.method",
    "fbasis": "qtm.lattice.fbasis.method",
    "transfer": "qtm.lattice.transfer.method",
    "bethe": "qtm.bethe.method",
    "free": "qtm.bethe.free.method",
    "mps": "qtm.lattice.mps.method",
    "folded": "qtm.lattice.folded.method",
}
FORM_NAMES = tuple(f"contour:{form}" for form in ("bessel", "resolvent", "two-circle", "winding", "domain-wall"))


def check_method(method: object) -> None:
    check_name("method", method, ("auto", *MODULES, *FORM_NAMES))


@functools.cache
def _module(method: str) -> ModuleType:
    with deadline.clock.paused():
        return importlib.import_module(MODULES[method])


class Methods(NamedTuple):
    """Those that compute one thing. attribute: the name of the `Planner` in the module of each.

    forms: further names, which choose a form of a method. asks_all: whether `auto` asks every method for its plan,
    even when it has a quick one.
    """

    quantity: str
    attribute: str
    names: tuple[str, ...]
    forms: tuple[str, ...] = ()
    asks_all: bool = False

    def planner(self, method: str) -> Planner:
        if method not in (*self.names, *self.forms):
            raise Unsupported(f"method {method!r} does not compute {self.quantity}, unlike {', '.join(self.names)}")
        planner: Planner = getattr(_module(method.split(":")[0]), self.attribute)
        return planner

    def check(self, method: str, needs: set[Feature]) -> None:
        """Refuse a named method that lacks a feature, also where the result is known without it."""
        check_method(method)
        if method != "auto":
            features.require(f"method {method!r}", needs, self.planner(method).serves)
