from decimal import Decimal
from fractions import Fraction

import mpmath
import oracles
import pytest

import qtm


@pytest.mark.parametrize(
    ("chain", "initial", "final", "t"),
    [
        (qtm.Chain(8, Fraction(1, 3)), [3, 5], [4, 7], 1),
        (qtm.Chain(5, 0.1 + 0.7j, 1.1j), [0, 1, 2, 4], [0, 1, 3, 4], 0.3 - 2j),
        (qtm.Chain(2, Decimal("0.1"), Fraction(3, 2)), [0], [1], Fraction(41, 3)),
    ],
)
def test_a_hundred_digits_against_mpmath(chain, initial, final, t):
    value = qtm.precise_propagator(chain, initial, final, t, digits=100)
    assert mpmath.mp.dps == 15 and isinstance(value, mpmath.mpc)
    with mpmath.workdps(130):
        assert abs(value / oracles.by_mpmath(chain, initial, final, t, 100) - 1) < 1e-100


def test_a_million_sites_across_site_zero():
    value = qtm.precise_propagator(qtm.Chain(10**6, 0), [999_999, 1], [0, 4], 1, digits=100)
    with mpmath.workdps(130):
        determinant = mpmath.besselj(1, 4) * mpmath.besselj(3, 4) - mpmath.besselj(5, 4) * mpmath.besselj(-1, 4)
        assert abs(value / determinant - 1) < 1e-100


def test_digits_are_significant_far_outside_the_light_cone():
    value = qtm.precise_propagator(qtm.Chain(1000, 0), [0], [200], 1, digits=30)
    with mpmath.workdps(50):
        assert abs(value / mpmath.besselj(200, 4) - 1) < 1e-30


def test_refusals():
    with pytest.raises(qtm.LimitError):
        qtm.precise_propagator(qtm.Chain(100, 1), range(8), range(8), 1, digits=100)
    with pytest.raises(qtm.InputError):
        qtm.precise_propagator(qtm.Chain(4, 1), [0], [1], 1, digits=0)
    with pytest.raises(qtm.AccuracyError, match="zero"):
        qtm.precise_propagator(qtm.Chain(2, 1, 1j), [0], [1], 1, digits=10)
