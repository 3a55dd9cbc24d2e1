"""Plans for amplitudes. The bra runs the transposed gates from the end to the middle."""

import math
from dataclasses import replace

import numpy as np

from qtm.lattice.mps import open_amplitude, propagator, ring_amplitude, windows
from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.layers import CellLayers, OpenLayers, WeightedLayers
from qtm.lattice.mps.circuits.terms import at
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution, Truncation
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.propagator import Geometry
from qtm.lattice.mps.refinement import COARSEST, RunSetup, Starts
from qtm.lattice.mps.rows import with_auxiliary_sites
from qtm.lattice.mps.weighted_state import WeightedState
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import AmplitudeRequest, Plan
from qtm.model.problem import Problem
from qtm.numerics.scaled import Scaled
from qtm.numerics.sums import exact_sum


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    return propagator.plan_on(_geometry, request, times)


def _is_symmetric(h: Hamiltonian) -> bool:
    """Whether the evolution is its own transpose, so that a return amplitude needs one state only."""
    return h.twist == 1 and (h.splitting is None or h.splitting.order > 1)


def _geometry(problem: Problem, times: np.ndarray, target: float) -> Geometry:
    if problem.is_open:
        return _open(problem, 0, times, target)
    if opening := propagator.ring_opening(Cone.of(problem.hamiltonian), problem, times, target):
        cut, log_wrapping = opening
        return _open(problem, cut, times, target)._replace(log_wrapping=log_wrapping)
    return _whole_ring(problem, times, target)


def _open(problem: Problem, cut: int, times: np.ndarray, target: float) -> Geometry:
    """The chain starts at the site `cut`. Its twist is gauged away."""
    length, untwisted = problem.length, replace(problem.hamiltonian, twist=1)
    initial, final = (np.sort((down - cut) % length) for down in (problem.initial, problem.final))
    cone, busy = Cone.of(untwisted), open_amplitude.busy_sites(initial, final)
    amplification = cone.amplification(times, problem.fewer_spins)
    gauge = open_amplitude.twist_factor(problem.twist, initial, final)
    states = [(initial, False)] if problem.is_return and _is_symmetric(untwisted) else [(initial, False), (final, True)]

    def set_up(accuracy: float) -> RunSetup:
        sites = windows.near(busy, windows.quiet_margin(cone, times / 2, accuracy), 0, length)
        window = open_amplitude.KeptSites(cone, length, sites, problem.fewer_spins, problem.is_return)
        energies = _frozen_energies(problem, cone, initial, sites)

        def read(evolutions: list[Evolution]) -> AmplitudeReading:
            t = 2 * evolutions[0].now.time
            factor = gauge * Scaled.exp(-1j * t * energies[0]) * Scaled.exp(-1j * t * energies[1])
            return open_amplitude.reading(evolutions, window, factor, accuracy)

        starts: Starts = [
            (OpenLayers(cone, amplification, sites + cut, is_bra), with_auxiliary_sites(np.isin(sites, down)))
            for down, is_bra in states
        ]
        return RunSetup(starts, Truncation.within(accuracy), read)

    count = windows.count_near(busy, windows.quiet_margin(cone, times / 2, min(target, COARSEST)), length)
    layers = OpenLayers(cone, amplification, range(count))
    shape = Shape(layers, count, windows.walls(initial), problem.fewer_spins, len(states))
    accuracy = propagator.accuracy_for(target / amplification, count)
    return Geometry(shape, accuracy, COSTS.mps.overlap_sweeps, set_up, lambda t: -math.inf, cone)


def _frozen_energies(problem: Problem, cone: Cone, initial: np.ndarray, sites: np.ndarray) -> tuple[complex, complex]:
    """What the gates on these sites leave out: of the field, and of the ↓↓ on bonds that are cut or dropped.

    Both are the same in every state that counts, so they are taken from the initial one.
    """
    kept, field = np.intersect1d(initial, sites, assume_unique=True), 0j
    if problem.varying is not None:
        whole = problem.varying.field
        field = exact_sum(np.concatenate((whole, -2 * whole[initial], -at(cone.terms.down, kept))))
    closing = [] if problem.is_open else initial[:1] + problem.length
    pairs = np.count_nonzero(np.diff(np.append(initial, closing).astype(np.int64)) == 1)
    return field, cone.terms.pair * (pairs - np.count_nonzero(np.diff(kept) == 1))


def cell_starts(h: Hamiltonian, times: np.ndarray, cells: list[list[Site]], is_weighted: bool = False) -> Starts:
    """cells: of the ket, and of the conjugated bra if that differs.

    is_weighted: as a `WeightedState`, for unitary gates.
    """
    amplification = Cone.of(h).amplification(times)

    def start(own: Hamiltonian, sites: list[Site], is_bra: bool) -> tuple[CellLayers, PeriodicState | WeightedState]:
        layers, state = WeightedLayers if is_weighted else CellLayers, WeightedState.of(sites)
        return layers(Cone.of(own), amplification, is_bra), state if is_weighted else state.for_sweeps()

    if _is_symmetric(h) and len(cells) == 1:
        return [start(h, cells[0], False)]
    return [start(h, cells[0], False), start(replace(h, twist=1 / h.twist), cells[-1], True)]


def _whole_ring(problem: Problem, times: np.ndarray, target: float) -> Geometry:
    h, length, cone = problem.hamiltonian, problem.length, Cone.of(problem.hamiltonian)
    log_wrapping = propagator.ring_wrapping(cone, problem, times, target)
    cell = math.lcm(windows.cell_length(length, problem.initial, problem.final), 2)
    down = [sites[sites < cell] for sites in (problem.initial, problem.final)]

    def set_up(accuracy: float) -> RunSetup:
        initial, final = (np.isin(np.arange(cell), sites) for sites in down)
        starts = cell_starts(h, times, ring_amplitude.basis_cells(initial, final))
        return ring_amplitude.set_up_ring(starts, length // cell, initial, final, accuracy)

    states = 1 if problem.is_return and _is_symmetric(h) else 2
    shape = Shape(
        CellLayers(cone, cone.amplification(times)), cell, windows.walls(down[0]), problem.fewer_spins, states
    )
    return Geometry(shape, propagator.accuracy_for(target, length), COSTS.mps.trace_sweeps, set_up, log_wrapping, cone)
