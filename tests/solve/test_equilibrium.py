"""Thermodynamics, ground states and correlations, against dense matrices, closed forms and each other."""

import itertools
import math
import pickle

import dense
import numpy as np
import pytest
import scipy.special
from campaign.references import equilibrium
from campaign.references.equilibrium import Levels
from random_chains import Draw

import qtm
from qtm.numerics import deadline
from qtm.numerics.threads import limit_threads

INF = math.inf
DELTAS = (-2, -1 - 1e-6, -1, -1 + 1e-6, -1e-6, 0, 1e-6, 0.5, 1 - 1e-6, 1, 1 + 1e-6, 4)
HEISENBERG = qtm.Chain(INF, 1, units="spin")


def stacked(result):
    parts = [result] if isinstance(result, qtm.Estimate) else list(result.values())
    return np.array([part.value for part in parts]), np.array([part.error for part in parts])


def ratio(result, truth, slack=0.0):
    """The worst of true over stated error."""
    values, errors = stacked(result)
    return np.max(np.abs(values - truth) / (errors + slack + 1e-300))


def disagreement(results):
    return max(ratio(first, *stacked(second)) for first, second in itertools.combinations(results.values(), 2))


def lowest_two(chain, magnons):
    """The gap relative to the largest energy, and the lowest vector on all 2^L states."""
    own = np.flatnonzero((magnons is None) | (np.bitwise_count(np.arange(2**chain.length)) == magnons))
    energies, vectors = np.linalg.eigh(dense.hamiltonian(chain)[own][:, own].toarray())
    lowest = np.zeros(2**chain.length, dtype=complex)
    lowest[own] = vectors[:, 0]
    return (energies[1] - energies[0]) / (abs(energies).max() or 1) if len(own) > 1 else INF, lowest


@pytest.mark.parametrize("seed", range(20))
def test_a_ground_state_is_within_its_error_or_degenerate(seed):
    draw = Draw(seed, longest=6)
    draw.is_hermitian = True
    chain, magnons = draw.chain(), draw.one_of(None, int(draw.random.integers(draw.length + 1)))
    gap, lowest = lowest_two(chain, magnons)
    if gap < 1e-14:
        with pytest.raises((qtm.InputError, qtm.AccuracyError), match="degenerate"):
            qtm.ground_state(chain, magnons=magnons)
        return
    state = qtm.ground_state(chain, magnons=magnons)
    truth = lowest[np.bitwise_count(np.arange(len(lowest))) == state.magnons][::-1]
    overlap = np.vdot(truth, state.vector)
    assert np.linalg.norm(state.vector - truth * overlap / abs(overlap)) <= state.error + 1e-15 * (1 + 1 / gap)


@pytest.mark.parametrize("method", ["exact", "mps"])
def test_reference_values_of_an_open_chain(method):
    result = qtm.thermodynamics(qtm.Chain(8, 1, boundary="open", units="spin", field=0.3), 0.5, method=method)
    found = [result.free_energy, result.specific_heat, result.magnetization, result["susceptibility"]]
    assert np.array(found) == pytest.approx([-0.52578707383, 0.33773142156, -0.05034112108, 0.16922528337], abs=1e-8)


@pytest.mark.parametrize(("delta", "field"), list(zip(DELTAS, [0, 0.9] * 6, strict=True)))
def test_the_infinite_chain_is_a_ring_at_high_temperature(delta, field):
    """A ring of 8 sites differs in the eighth order of 1/T."""
    temperature = 60 * (1 + abs(delta))
    truth = Levels(qtm.Chain(8, delta, field=40 * field)).totals(temperature) / 8
    for method in ("transfer", "bethe") if delta >= 0 else ("transfer",):
        result = qtm.thermodynamics(qtm.Chain(INF, delta, field=40 * field), temperature, method=method)
        assert ratio(result, truth, slack=2e-10) <= 1


@pytest.mark.parametrize(
    ("chain", "temperature", "methods", "atol"),
    [
        (qtm.Chain(INF, 1, field=0.5), 2, ("transfer", "bethe"), 1e-8),
        (qtm.Chain(INF, 4, field=3), 8, ("transfer", "bethe"), 1e-8),
        (qtm.Chain(INF, -2, field=0.2), 12, ("transfer", "mps"), 1e-4),
        (qtm.Chain(INF, -0.7, coupling=-1, units="qubit"), 6, ("bethe", "mps"), 1e-4),
        (qtm.Chain(120, 0, 1j, field=0.3), 3, ("transfer", "free"), 1e-8),
    ],
)
def test_routes_agree(chain, temperature, methods, atol):
    results = {method: qtm.thermodynamics(chain, temperature, method=method, atol=atol) for method in methods}
    assert disagreement(results) <= 1


def test_the_heisenberg_chain_has_its_known_maxima_and_its_conformal_limit():
    """At low T, f = e₀ − T²/3 and c = 2T/3, with logarithmic corrections."""
    result = qtm.thermodynamics(HEISENBERG, [0.48028487, 0.6408510, 0.002])
    assert result.specific_heat.value[0] == pytest.approx(0.3497121235, abs=2e-10)
    assert result.susceptibility.value[1] == pytest.approx(0.146926279, abs=2e-9)
    assert (0.25 - math.log(2) - result.free_energy.value[2]) * 3 / 0.002**2 == pytest.approx(1, abs=2e-3)
    assert result.specific_heat.value[2] * 1.5 / 0.002 == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(("delta", "field"), [(0.3, 0.8), (1, 1.5), (2.5, 4), (2.5, 0.5), (1, 4.5)])
def test_the_free_energy_falls_to_the_ground_energy(delta, field):
    chain = qtm.Chain(INF, delta, field=field)
    cold = qtm.thermodynamics(chain, 0.002)
    # The terms in T² of f and of e are opposite.
    assert (cold.free_energy.value + cold.energy.value) / 2 == pytest.approx(qtm.ground_energy(chain).value, abs=1e-10)


def test_a_short_ring_is_not_taken_for_the_infinite_chain():
    chain = qtm.Chain(10, 0)
    found = qtm.thermodynamics(chain, 5, method="transfer", atol=1e-7)
    infinite, ring = (qtm.thermodynamics(each, 5, method="free") for each in (qtm.Chain(INF, 0), chain))
    assert ratio(infinite, *stacked(ring)) > 1
    assert np.all(np.abs(stacked(found)[0] - stacked(ring)[0]) <= stacked(found)[1])


def test_results_have_the_shape_of_the_temperatures_and_pickle():
    chain, temperatures = qtm.Chain(5, 0.3, field=0.1), np.array([[2, 0.5], [2, 1]])
    result = qtm.thermodynamics(chain, temperatures)
    assert pickle.loads(pickle.dumps(result)) == result and list(result)[:2] == ["free_energy", "energy"]
    assert result.energy.value[1, 1] == qtm.thermodynamics(chain, 1).energy.value != result.energy.value[0, 1]
    assert qtm.thermodynamics(chain, []).entropy.error.shape == (0,)


def test_spins_without_a_coupling():
    chain = qtm.Chain(INF, 3, coupling=0, field=0.7)
    assert qtm.thermodynamics(chain, 2).magnetization.value == pytest.approx(-math.tanh(0.35), abs=1e-12)
    assert qtm.ground_energy(chain).value == -0.7


@pytest.mark.parametrize("method", ["exact", "bethe"])
def test_published_ground_energies(method):
    found = [qtm.ground_energy(qtm.Chain(n, 1, units="spin"), method=method).value for n in (4, 6, 8)]
    assert found == pytest.approx([-2, -2.802775637732, -3.651093408937], abs=1e-11)


@pytest.mark.parametrize("delta", [-0.99, -0.5, 0, 1 - 1e-9, 1, 1 + 1e-9, 1.3, 1.42, 1.5, 2, 4, 300])
def test_the_last_root_of_an_open_chain_may_be_bound_to_its_ends(delta):
    chain = qtm.Chain(14, delta, boundary="open")
    assert disagreement({m: qtm.ground_energy(chain, magnons=7, method=m) for m in ("exact", "bethe")}) <= 1


@pytest.mark.parametrize(("length", "delta", "twist"), [(11, -0.5, 1), (11, -0.9, 1), (12, -0.8, 1j ** (1 / 7))])
def test_a_flux_makes_the_roots_of_an_attractive_ring_complex(length, delta, twist):
    results = {m: qtm.ground_energy(qtm.Chain(length, delta, twist), method=m) for m in ("exact", "bethe")}
    assert disagreement(results) <= 1


def test_long_and_infinite_ground_energies():
    free = qtm.ground_energy(qtm.Chain(1000, 0, boundary="open"), atol=1e-10)
    assert abs(free.value - (2 - 2 / math.sin(math.pi / 2002))) <= free.error
    assert qtm.ground_energy(HEISENBERG).value == pytest.approx(0.25 - math.log(2), abs=1e-14)
    for delta, field in ((-0.8, 0), (-0.6, 0.4), (2, 3)):
        ring, infinite = (qtm.ground_energy(qtm.Chain(n, delta, field=field)).value for n in (400, INF))
        assert ring / 400 == pytest.approx(infinite, abs=1e-4)


def test_a_ground_state_starts_a_quench():
    before, after = qtm.Chain(8, 2, boundary="open", field=np.linspace(-1, 0.5, 8)), qtm.Chain(8, 0.5)
    start = lowest_two(before, None)[1]
    found = qtm.observe(after, qtm.ground_state(before), 0.7, "Z")
    assert found.value == pytest.approx(
        dense.quantity(after, start, dense.evolved(after, start, 0.7), "Z").real, abs=1e-9
    )


@pytest.mark.parametrize(
    ("chain", "magnons", "error", "words"),
    [
        (qtm.Chain(7, 1, boundary="open"), None, qtm.InputError, "degenerate among 3, 4 down spins"),
        (qtm.Chain(6, -1), None, qtm.InputError, "among 0, 1, 2, 3, 4, 5, 6"),
        (qtm.Chain(7, 1), 3, qtm.InputError, "with 3 down spins is degenerate"),
        (qtm.Chain(6, 1, 1j ** (1 / 3)), 3, qtm.InputError, "with 3 down spins is degenerate"),
        (qtm.Chain(10, 120), 5, qtm.AccuracyError, "nearly degenerate"),
    ],
)
def test_a_degenerate_ground_state_is_reported(chain, magnons, error, words):
    with pytest.raises(error, match=words):
        qtm.ground_state(chain, magnons=magnons)


def test_free_correlations_on_the_infinite_chain():
    times, sites = np.array([2, 0, -0.7]), np.arange(-3, 4)
    result = qtm.correlation(qtm.Chain(INF, 0, 1j), "Z", "Z0", times, sites=sites)
    assert np.all(np.abs(result.value - scipy.special.jv(sites, 4 * times[:, None]) ** 2) <= result.error)
    transverse = qtm.correlation(qtm.Chain(INF, 0, field=0.3), "X5", "X5", 0.6)
    assert abs(transverse.value - math.exp(-4 * 0.6**2) * math.cos(0.36)) <= transverse.error


def test_interacting_correlations_on_the_infinite_chain():
    truth = Levels(qtm.Chain(10, 1, boundary="open")).correlation("Z5", "Z4", [0.25], INF)
    assert qtm.correlation(qtm.Chain(INF, 1), "Z1", "Z0", 0.25).value == pytest.approx(truth[0], abs=1e-8)


def test_a_correlation_that_conservation_forbids():
    result = qtm.correlation(qtm.Chain(30, 1, boundary="open"), "S+0", "Z3", [0.5, 1], temperature=1)
    assert result.method == "conservation" and not result.value.any() and not result.error.any()


def test_bits_do_not_depend_on_the_threads():
    def results(threads):
        limit_threads(threads)
        try:
            chain = qtm.Chain(8, 0.7, boundary="open")
            return [qtm.thermodynamics(chain, 3, method=method, atol=1e-5) for method in ("exact", "mps")]
        finally:
            limit_threads(None)

    assert results(1) == results(2)


def test_a_curve_that_is_stopped_keeps_its_higher_temperatures(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(deadline.clock, "now", lambda: 0.1 * next(ticks))
    with pytest.raises(qtm.AccuracyError, match="time limit, after") as caught:
        qtm.thermodynamics(HEISENBERG, np.linspace(1, 5, 40), method="bethe", limits=qtm.Limits(seconds=5))
    errors = caught.value.result.energy.error
    assert errors[0] == INF and errors[-1] < 1e-8


RING = qtm.Chain(6, 1)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: qtm.thermodynamics(RING, [1, 0]), qtm.InputError, "above zero, not 0"),
        (lambda: qtm.thermodynamics(RING, -1), qtm.InputError, "above zero, not -1"),
        (lambda: qtm.thermodynamics(RING, 1j), qtm.InputError, "must be real"),
        (lambda: qtm.thermodynamics(RING, INF), qtm.InputError, "must be finite"),
        (lambda: qtm.thermodynamics(RING, 1e-200), qtm.InputError, "qtm ground"),
        (lambda: qtm.thermodynamics(RING, 1e-14), qtm.AccuracyError, "could not bound"),
        (lambda: qtm.thermodynamics(qtm.Chain(6, 1j), 1), qtm.InputError, "Hermitian.*complex delta"),
        (lambda: qtm.thermodynamics(RING.trotter(0.1), 1), qtm.InputError, "qtm.Chain"),
        (lambda: qtm.ground_energy(qtm.Chain(6, 1, 1.1)), qtm.InputError, "Hermitian.*twist"),
        (lambda: qtm.ground_state(qtm.Chain(6, 1, field=1j)), qtm.InputError, "Hermitian.*complex field"),
        (lambda: qtm.ground_energy(RING, magnons=7), qtm.InputError, "at most 6"),
        (lambda: qtm.ground_energy(HEISENBERG, magnons=2), qtm.InputError, "no number of magnons"),
        (lambda: qtm.correlation(RING, "Z0", "Z", 1), qtm.InputError, "needs its site"),
        (lambda: qtm.correlation(RING, "energy", "Z0", 1), qtm.InputError, "a must be a product"),
        (lambda: qtm.correlation(RING, "Z0", "Z0", 1j), qtm.InputError, "t must be real"),
        (lambda: qtm.correlation(RING, "Z0", "Z0", 1, temperature=-1), qtm.InputError, "temperature"),
        (lambda: qtm.correlation(RING, "Z0", "Z0", 1, sites=[1]), qtm.InputError, "has its own"),
        (lambda: qtm.correlation(HEISENBERG, "Z", "Z0", 1), qtm.InputError, "--sites 0..3"),
        (lambda: qtm.correlation(HEISENBERG, "Z0", "Z0", 1, temperature=0), qtm.InputError, "finite length"),
        (lambda: qtm.correlation(HEISENBERG, "Z0", "Z0", 100), qtm.LimitError, "would (need|take) about"),
        (lambda: qtm.thermodynamics(RING, 1, method="free"), qtm.LimitError, "does not serve Δ ≠ 0"),
        (lambda: qtm.thermodynamics(RING, 1, method="mps"), qtm.LimitError, "does not serve rings"),
        (lambda: qtm.thermodynamics(qtm.Chain(INF, -0.5), 1, method="bethe"), qtm.LimitError, "is negative"),
        (lambda: qtm.thermodynamics(qtm.Chain(30, 1, field=range(30)), 1), qtm.LimitError, r"all 2\^30 levels"),
        (lambda: qtm.ground_state(HEISENBERG), qtm.LimitError, "infinite chain"),
        (lambda: qtm.ground_state(qtm.Chain(10**6, 1)), qtm.LimitError, "memory"),
    ],
)
def test_refusals_name_their_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_far_below_a_gap_the_errors_hold_for_tiny_values():
    chain, temperatures = qtm.Chain(math.inf, 0, field=3), np.array([0.02, 0.001])
    found = qtm.thermodynamics(chain, temperatures, method="bethe")
    for name, (value, error) in equilibrium.free_gas(chain, temperatures).items():
        assert np.all(abs(found[name].value - value) <= found[name].error + error), name


def test_no_fermi_point_hides_at_the_end_of_a_panel():
    cold = qtm.thermodynamics(qtm.Chain(math.inf, 1, units="spin", field=1), [1e-4, 2e-4], method="bethe")
    # A Luttinger liquid has s = c ∝ T.
    assert cold.specific_heat.value == pytest.approx(cold.entropy.value[0] * np.array([1, 2]), rel=1e-5)
