"""An initial state on a line of sites, and the smallest matrix product state on which it can be measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qtm.lattice.mps import conversion, windows
from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.measurements import Placement
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.rows import AUXILIARY_SITES, with_auxiliary_sites
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.states import InitialState
from qtm.model.tensors import MatrixProduct


@dataclass(frozen=True)
class Line:
    """The sites from `low` to below `high`. down: whether each of these sites is.

    A state that repeats for ever has a `period`, and `walls` lists those of one period. Any other has all its walls.
    magnons: the number of down spins or of up spins, whichever is less.
    tensors: of a state that is no basis state. It has a wall on every bond, and all its sites are kept.
    """

    down: Callable[[np.ndarray], np.ndarray]
    walls: np.ndarray
    period: int | None = None
    low: float = -math.inf
    high: float = math.inf
    magnons: float = math.inf
    tensors: MatrixProduct | None = None

    @staticmethod
    def of(hamiltonian: Hamiltonian, initial: InitialState) -> "Line":
        if not initial.is_basis_state:
            tensors, period = initial.as_tensors(), initial.period or None
            low, high = (-math.inf, math.inf) if period else (0, len(tensors))
            line = Line(np.zeros_like, np.arange(len(tensors)), period, low, high, math.inf, tensors)
            return line.with_even_period() if period == 1 else line
        if initial.cell:
            return Line._repeating(np.flatnonzero(initial.cell), len(initial.cell))
        if initial.is_wall:
            return Line(initial.is_down, np.array([0]))
        down, length = initial.down_sites(), hamiltonian.length
        if length < math.inf and not hamiltonian.is_open:
            return Line._repeating(down, int(length))
        low = 0 if length < math.inf else -math.inf
        return Line(initial.is_down, windows.walls(down), None, low, length, min(len(down), length - len(down)))

    @staticmethod
    def _repeating(down: np.ndarray, length: int) -> "Line":
        period = windows.cell_length(length, down)
        in_cell = down[down < period]
        walls = np.setxor1d(in_cell, (in_cell + 1) % period)
        return Line(lambda sites: np.isin(sites % period, in_cell), walls, period)

    def with_even_period(self) -> "Line":
        """For a brickwork, which repeats after two sites."""
        if not self.period or not self.period % 2:
            return self
        tensors = self.tensors and MatrixProduct.joined([self.tensors] * 2)
        walls = np.append(self.walls, self.walls + self.period)
        return replace(self, period=2 * self.period, walls=walls, tensors=tensors)

    @property
    def dimension(self) -> int:
        return self.tensors.bond_dimension if self.tensors else 1

    def cell_sites(self) -> list[Site]:
        """Of one period, or of two sites if that is less."""
        if self.tensors:
            return conversion.open_state(self.tensors).sites()
        return OpenState.product(self.down(np.arange(max(self.period or 0, 2)))).sites()

    def on_window(self, window: np.ndarray) -> OpenState:
        if self.tensors:
            return conversion.with_auxiliary_sites(self.tensors)
        return with_auxiliary_sites(self.down(window))

    def window(
        self, bond: Bond, times: np.ndarray, accuracy: float, probes: np.ndarray, is_unitary: bool
    ) -> np.ndarray:
        """The sites of an open chain on which these ascending probes see the same.

        Unitary evolution lets all be dropped that is outside their light cones. Long runs of parallel spins are then
        shortened, which holds for any evolution.
        """
        if self.tensors:
            return self.walls
        probes = probes[(probes >= self.low) & (probes < self.high)]
        quiet = windows.quiet_margin(bond, times, accuracy)
        if not is_unitary:
            return np.union1d(windows.near(self.walls, quiet, self.low, self.high), probes)
        sites = windows.near(probes, windows.causal_margin(bond, times, accuracy), self.low, self.high)
        walls = np.flatnonzero(np.diff(self.down(sites))) + 1
        return np.union1d(sites[windows.near(walls, quiet, 0, len(sites))], probes)

    def placement(self, window: np.ndarray | None) -> Placement:
        """In the open chain of this window, or else in the repeated cell."""
        if window is None:
            return Placement(lambda sites: sites, max(self.period or 0, 2), lambda start, stop: 0)

        def hidden(start: int, stop: int) -> int:
            return int(np.count_nonzero(self.down(np.setdiff1d(np.arange(start, stop), window, assume_unique=True))))

        return Placement(lambda sites: np.searchsorted(window, sites) + AUXILIARY_SITES, None, hidden)
