import oracles
import pytest
from checks import DELTAS, TWISTS, assert_honest, assert_right, random_states

import qtm

TIMES = (1, -0.6, 1e-9, -0.5j, 0.3 + 0.4j)


@pytest.mark.parametrize("length", range(2, 15))
def test_up_to_three_magnons(length):
    for magnons in range(1, min(length, 4)):
        seed = length + magnons
        chain = qtm.Chain(length, DELTAS[seed % 8], TWISTS[length % 3])
        assert_right("fbasis", chain, *random_states(seed, length, magnons), TIMES[(seed + magnons) % 5])


@pytest.mark.parametrize(("length", "delta"), [(8, 0.5), (11, -1), (14, 2)])
def test_four_magnons(length, delta):
    assert_right("fbasis", qtm.Chain(length, delta), [0, 1, 3, 6], [1, 2, 5, 7], 0.5)


def test_long_times_climb_past_double_double():
    chain = qtm.Chain(10, 2)
    g = qtm.propagator(chain, [3, 5], [4, 8], 4, method="fbasis")
    assert g.details["precision"].endswith("bits")
    assert_honest(g, oracles.certified(chain, [3, 5], [4, 8], 4))


def test_a_few_holes_on_a_long_ring():
    length, twist = 10**5, 1.1j
    initial, final = (sorted(set(range(length)) - holes) for holes in ({0, length - 2}, {1, 2}))
    g = qtm.propagator(qtm.Chain(length, 0, twist), initial, final, 1, method="fbasis")
    assert_honest(g, oracles.free_fermions(length, 1 / twist, [0, length - 2], [1, 2], 1))


def test_lattices_too_short_for_the_move_are_not_taken_as_converged():
    assert_right("fbasis", qtm.Chain(37, 0.5, -1), [0, 12], [0, 25], 1.789e-8)
