"""The plan for observables: that of a uniform chain, with layers for its rows."""

import numpy as np

from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.layers import CellLayers, OpenLayers
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.observables import QuenchPlanner
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    return _GatePlanner(observation, times, Cone.of(observation.hamiltonian)).plan(observation.budget)


class _GatePlanner(QuenchPlanner):
    def __init__(self, observation: Observation, times: np.ndarray, cone: Cone) -> None:
        self._cone, self._amplification = (
            cone,
            cone.amplification(times, Line.of(observation.hamiltonian, observation.initial).magnons),
        )
        super().__init__(observation, times, cone, self._amplification)

    def _open_rows(self, window: np.ndarray | range) -> OpenLayers:
        return OpenLayers(self._cone, self._amplification, window)

    def _ring_rows(self) -> CellLayers:
        return CellLayers(self._cone, self._amplification)
