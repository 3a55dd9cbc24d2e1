import itertools

import oracles
import pytest
from flint import acb
from hypothesis import given
from hypothesis import strategies as st

from qtm.numerics.arithmetic import DOUBLE, DOUBLE_DOUBLE, Tuples, raise_precision, with_bits
from qtm.numerics.formula import Formula
from qtm.numerics.scaled import Scaled

NUMBERS = st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e3)


def expression(x, y):
    return (x * y - 3) ** 5 / (x + 2000) + (1 + y * y / 2_000_000).sqrt() - 1 / y


@given(st.lists(NUMBERS, min_size=2, max_size=12), st.sampled_from([DOUBLE, DOUBLE_DOUBLE, with_bits(200)]))
def test_a_traced_sum_encloses_the_true_one_tightly(numbers, arithmetic):
    formula = Formula(2)
    program = formula.program([expression(*(formula.entry("x", index) for index in formula.indices))])
    with arithmetic.flint():
        tables = {"x": arithmetic.table(numbers)}
    total = arithmetic.total(program, tables, Tuples.subsets(len(numbers), 2))
    with oracles.bits(600):
        pairs = list(itertools.combinations(map(acb, numbers), 2))
        assert total.contains(sum(expression(x, y) for x, y in pairs))
        assert total.rad() < sum((abs(x * y) + 3) ** 5 + 1000 for x, y in pairs) * 2.0 ** (10 - arithmetic.bits)


@pytest.mark.parametrize(("small", "name"), [(1e-2, "double"), (1e-15, "double-double"), (1e-60, "bits")])
def test_the_precision_climbs_as_far_as_cancellation_demands(small, name):
    formula = Formula(0)
    program = formula.program([(formula.entry("x") + 1) - 1])

    def evaluate(arithmetic):
        with arithmetic.flint():
            tables = {"x": arithmetic.table([small])}
        return arithmetic.total(program, tables, Tuples(()))

    result, used = raise_precision(evaluate, DOUBLE, lambda result: result.log_size - 23, lambda arithmetic: True)
    assert used.name.endswith(name) and result.value == pytest.approx(small, rel=1e-10, abs=0)


def test_any_subset_can_be_found_by_its_number():
    subsets = sorted(itertools.combinations(range(7), 3), key=lambda subset: subset[::-1])
    assert [tuple(Tuples.subsets(7, 3).at(number)) for number in range(35)] == subsets


def test_scaled_numbers_neither_overflow_nor_underflow():
    product = (Scaled.exp(5000 + 1j) + Scaled.exp(5000 + 1j)) * Scaled.exp(-5000 + 0j)
    assert abs(product.value - 2 * 2.718281828459045**1j) < product.error * 2.0**product.exponent < 1e-10
