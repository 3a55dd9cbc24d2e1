"""Plans must foresee the largest thing that they hold or do."""

import math

import numpy as np

from qtm.exact import measuring
from qtm.exact.correlation import plan_correlation
from qtm.exact.frame import Frame, Framed
from qtm.exact.ground_correlation import plan_ground_correlation
from qtm.exact.quench import Evolutions
from qtm.model.equilibrium import Correlators, EquilibriumRequest, Gibbs, GroundCorrelators
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget, Limits
from qtm.model.measurements import Strings, adjoint
from qtm.model.states import InitialState
from qtm.model.superposition import Component


def request(length):
    return EquilibriumRequest(Hamiltonian(length, 1 + 0j), np.array(1e-8), Budget(None))


def test_an_operator_that_leads_from_the_ground_state_into_a_large_sector():
    lowering = ((("-" * 8, tuple(range(8))), 1 + 0j),)
    all_up = InitialState(40, np.zeros(0, dtype=int))
    asked = GroundCorrelators([(adjoint(lowering), lowering)], np.ones(1), [all_up], [0.0], 0.0)
    assert plan_ground_correlation(request(40), asked).memory > 16 * math.comb(40, 8)


def test_each_sector_holds_a_table_of_correlations():
    z = ((("Z", (0,)), 1 + 0j),)
    asked = Correlators([(z, z)] * 100, np.zeros(10**5), Gibbs(0.0, 0.0))
    assert plan_correlation(request(8), asked).memory > 9 * 16 * 10**7


def test_sectors_are_diagonalised_only_if_they_fit_together():
    states, times = [Component.of_sites(np.arange(magnons)) for magnons in (5, 6, 7)], np.array([1e4 + 0j])
    framed = Framed(Hamiltonian(12, 1 + 0j), states, times, -20, whole=True)
    assert Evolutions(framed, framed.states, times, -20, Budget(Limits(memory=5e7)), 0).memory < 5e7


def test_each_string_is_a_pass_over_the_state():
    pairs, frame = np.transpose(np.triu_indices(20, 2)), Frame(np.arange(20), False)
    few, all_pairs = (measuring.cost(frame, [10], [Strings("ZZ", own)], True)[0] for own in (pairs[:20], pairs))
    assert all_pairs > 7 * few
