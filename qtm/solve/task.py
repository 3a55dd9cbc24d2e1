"""The shape of a call. Its fields are its settings, named as in sweep files, so `replace` gives a related problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import MISSING, dataclass, fields
from typing import ClassVar, Generic, TypeVar

from qtm.model.chain import Chain, Circuit
from qtm.model.limits import Budget
from qtm.model.results import Axis, Results

Result = TypeVar("Result")


@dataclass(frozen=True, kw_only=True)
class Calculation(ABC, Generic[Result]):
    """Anything that can be estimated, refused and run. Its settings are checked when they are first used."""

    chain: Chain | Circuit
    budget: Budget

    def __post_init__(self) -> None:
        """An iterator could be read only once, and a refusal reads the settings again to find what would work."""
        lists: dict[int, list[object]] = {}
        for name, value in list(vars(self).items()):
            if isinstance(value, Iterator):
                object.__setattr__(self, name, lists.setdefault(id(value), list(value)))

    @property
    def entries(self) -> int:
        """The numbers that the command prints for it."""
        return 0

    @property
    def step(self) -> complex:
        """That of which its times must be whole numbers, or 0."""
        return complex(self.chain.step) if isinstance(self.chain, Circuit) else 0j

    @abstractmethod
    def seconds(self) -> float:
        """The estimate of its time, or LimitError."""

    @abstractmethod
    def compute(self) -> Result: ...

    def is_met(self, result: Result) -> bool:
        """Whether that is as accurate as was asked."""
        return True


@dataclass(frozen=True, kw_only=True)
class Task(Calculation[Results]):
    """A calculation with a choice of methods, whose results can be written, swept and cross-checked.

    methods: those that a cross-check tries. columns: of its records. axis_name: the setting that may be a list.
    lists: others that are written as times are.
    checked_as: the value of `what` that asks a cross-check for it, if its settings alone do not.
    """

    methods: ClassVar[tuple[str, ...]]
    columns: ClassVar[tuple[str, ...]]
    axis_name: ClassVar[str | None] = "time"
    takes_circuits: ClassVar[bool] = False
    lists: ClassVar[tuple[str, ...]] = ()
    has_plot: ClassVar[bool] = True
    checked_as: ClassVar[str | None] = None

    method: str = "auto"

    @classmethod
    def settings(cls) -> dict[str, bool]:
        """Whether each is required. The chain and the budget are not among them."""
        return {own.name: own.default is MISSING for own in fields(cls) if own.name not in ("chain", "budget")}

    @property
    def axis(self) -> Axis | None:
        return None

    def why_known(self) -> str | None:
        """Why no method has anything to do, if that is so."""
        return None

    def is_met(self, result: Results) -> bool:
        return not result.missed.any()

    def presented(self, results: Results) -> object:
        """As its function returns them."""
        (only,) = results.quantities.values()
        return only
