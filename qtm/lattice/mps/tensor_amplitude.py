"""The plan for an amplitude between any two states of an open chain."""

import copy
import math
from dataclasses import replace

import numpy as np

from qtm.lattice.mps import conversion, open_amplitude, propagator, sites
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution, Truncation
from qtm.lattice.mps.formulas import Formulas
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlap_kernels import Operator
from qtm.lattice.mps.refinement import RunSetup, Starts
from qtm.lattice.mps.rows import AUXILIARY_SITES
from qtm.model.errors import Unsupported
from qtm.model.method import Plan, TensorRequest
from qtm.numerics.scaled import Scaled, logarithm


def plan_overlap(request: TensorRequest, times: np.ndarray) -> Plan:
    """The bra is conjugated, and evolves by the transpose of H. The uniform field acts when the two are joined."""
    h, length = request.hamiltonian, request.hamiltonian.length
    ket, bra = request.initial.as_tensors(), request.final.as_tensors().conjugated()
    field, magnons = request.field + h.mean_field, None if bra.charges is None else ket.magnons
    if (ket.error or bra.error) and not h.is_unitary(times) or magnons is None and np.any((field * times).imag):
        raise Unsupported("method 'mps' does not serve this state under an evolution that is not unitary")
    formulas, chain = Formulas.of(h, times), np.arange(length)
    if magnons is None:
        ket, bra = replace(ket, charges=None), replace(bra, charges=None)
    states = [conversion.with_auxiliary_sites(own) for own in (ket, bra)]
    is_return = request.initial is request.final
    is_one = is_return and h.twist == 1 and h.splitting is None and not any(np.imag(own).any() for own in ket.arrays)
    starts: Starts = [(formulas.on_open(chain), states[0]), (formulas.transposed().on_open(chain), states[1])]
    kept = open_amplitude.KeptSites(length, chain, length // 2, is_return)

    def set_up(accuracy: float) -> RunSetup[AmplitudeReading]:
        def read(evolutions: list[Evolution]) -> AmplitudeReading:
            angle = 2 * evolutions[0].now.time * field
            if magnons is None:
                evolutions, factor = [_turned(evolutions[0], angle), evolutions[-1]], Scaled(1 + 0j)
            else:
                factor = Scaled.exp(-1j * angle * (length - 2 * magnons))
            return open_amplitude.reading(evolutions, kept, factor, accuracy)

        return RunSetup(starts[:1] if is_one else starts, Truncation.within(accuracy), read)

    norms = [math.exp(state.log_norm) for state in states]
    log_inherited = float(logarithm(ket.error * norms[1] + bra.error * norms[0]))
    shape = Shape(starts[0][0], length, chain, states=2, dimension=max(ket.bond_dimension, bra.bond_dimension))
    accuracy = propagator.accuracy_for(propagator.target_of(request.tolerance) / formulas.amplification, length)
    geometry = propagator.Geometry(shape, accuracy, set_up, lambda t: log_inherited)
    return propagator.plan_of(geometry, is_return, request.tolerance, request.budget, times)


def _turned(evolution: Evolution, angle: complex) -> Evolution:
    """With exp(−i·angle·σᶻ) on every site of the chain."""
    turn = Operator(0, np.diag(np.exp([-1j * angle, 1j * angle])))
    state, turned = evolution.now.state, copy.copy(evolution)
    tensors = [site if x < AUXILIARY_SITES else sites.applied(turn, site) for x, site in enumerate(state.sites())]
    turned.now = evolution.now._replace(state=replace(state, tensors=OpenState.of_sites(tensors).tensors))
    return turned
