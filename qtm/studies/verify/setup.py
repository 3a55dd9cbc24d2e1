"""One reading of the user's problem: the chain, the states, and how the table relates to them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.series import Series
from qtm.model.chain import Chain, Circuit
from qtm.model.states import InitialState, check_sites
from qtm.solve.named_states import is_ground


class Sector(NamedTuple):
    magnons: int | None = None
    momentum: int | None = None
    parity: int | None = None
    flip: int | None = None


class Correlated(NamedTuple):
    a: str
    b: str
    temperature: float


class Distortion(NamedTuple):
    """What was done to the data, that no flag undoes.

    per: "site" or "bond", if a ground energy was divided by their number; or "total", if it should have been.
    damping: the data have the factor exp(−damping·|t|). square: the times and sites of a table that has them exchanged.
    of_delta, more_sites: a factor on the table's own Δ, and what to add to its lengths; or 0.
    """

    per: str = ""
    is_connected: bool = False
    is_conjugated: bool = False
    damping: float = 0.0
    square: tuple[np.ndarray, np.ndarray] | None = None
    of_delta: float = 0.0
    more_sites: int = 0
    is_half_filled: bool = False


class Setup(NamedTuple):
    """first_site: the number that the file gives to site 0. mirrored: whether it counts from the other end.

    Only a quench has states. names: those of the states, where they have one. axis_name: that of the table's series.
    is_swapped: whether its T is β, or its β is T. true_times: the table's times, and those that they stand for.
    varying: the settings that the table gives.
    """

    model: Chain | Circuit
    initial: InitialState | None
    final: InitialState | None
    first_site: int = 0
    mirrored: bool = False
    is_swapped: bool = False
    axis_name: str = "time"
    names: tuple[Any, Any] = None, None
    sector: Sector = Sector()
    correlated: Correlated | None = None
    true_times: tuple[np.ndarray, np.ndarray] | None = None
    distortion: Distortion = Distortion()
    varying: tuple[str, ...] = ()

    @property
    def chain(self) -> Chain:
        return self.model.chain if isinstance(self.model, Circuit) else self.model

    @property
    def is_trotterised(self) -> bool:
        return isinstance(self.model, Circuit) and not self.model.angles

    @property
    def continuous(self) -> "Setup":
        return self._replace(model=self.chain)

    @property
    def is_return(self) -> bool:
        return self.initial is None or self.final is None or self.initial.equals(self.final)

    def sites(self, labels: np.ndarray, last: Any) -> np.ndarray:
        """last: the highest that there is, which is where a mirrored file starts."""
        chain, sites = self.chain, labels - self.first_site
        if chain.length == math.inf:
            return sites
        if chain.boundary == "periodic" and self.first_site:
            sites = np.where((sites == -1) | (sites == chain.length), sites % chain.length, sites)
        check_sites(chain.length, int(sites.min()), int(sites.max()), "the table")
        return np.asarray((last - sites) % chain.length if self.mirrored else sites)

    def with_chain(self, **changes: Any) -> "Setup":
        chain = replace(self.chain, **changes)
        return self._replace(model=replace(self.model, chain=chain) if isinstance(self.model, Circuit) else chain)

    def with_settings(self, settings: dict[str, Any]) -> "Setup":
        """Those of some rows of the table."""
        if self.distortion.of_delta:
            settings["delta"] *= self.distortion.of_delta
        if self.distortion.more_sites:
            settings["length"] += self.distortion.more_sites
        magnons = settings["length"] // 2 if self.distortion.is_half_filled else self.sector.magnons
        sector = self.sector._replace(magnons=settings.pop("magnons", magnons))
        ends = {"boundary": "periodic"} if settings.get("length") == math.inf else {}
        return self.with_chain(**settings, **ends)._replace(sector=sector)

    def distorted(self, **changes: Any) -> "Setup":
        return self._replace(distortion=self.distortion._replace(**changes))

    @property
    def is_distorted(self) -> bool:
        return any(map(bool, self.distortion))

    def states(self) -> tuple[Any, Any]:
        """As the tasks take them. A ground state changes with the chain, and any state with its length."""

        def state(own: InitialState | None, name: Any) -> Any:
            if own is None or own.length == self.model.length and not is_ground(name):
                return own
            return own.down_sites() if name is None else name

        return state(self.initial, self.names[0]), state(self.final, self.names[1])

    def in_truth(self, series: Series) -> Series:
        """With the time and the site that each row really has."""
        if self.distortion.square and series.labels is not None:
            times, labels = self.distortion.square
            places = np.searchsorted(times, series.times.real), np.searchsorted(labels, series.labels)
            series = series._replace(times=times[places[1]], labels=labels[places[0]])
        return series._replace(times=np.interp(series.times.real, *self.true_times)) if self.true_times else series
