import itertools
import math
import operator

import numpy as np
import oracles
import pytest
from flint import acb
from hypothesis import given
from hypothesis import strategies as st

from qtm.numerics.arithmetic import DOUBLE, raise_precision, with_bits
from qtm.numerics.formula import EACH, Formula
from qtm.numerics.scaled import Scaled
from qtm.numerics.tuples import Tuples

NUMBERS = st.complex_numbers(min_magnitude=1e-3, max_magnitude=1e3)


def expression(x, y):
    return (x * y - 3) ** 5 / (x + 2000) + (1 + y * y / 2_000_000).sqrt() - 1 / y


@given(st.lists(NUMBERS, min_size=2, max_size=12), st.sampled_from([53, 106, 150, 200, 250, 350, 400]))
def test_a_traced_sum_encloses_the_true_one_tightly(numbers, bits):
    formula, arithmetic = Formula(2), with_bits(bits)
    program = formula.program([expression(*(formula.entry("x", index) for index in formula.indices))])
    with arithmetic.flint():
        tables = {"x": arithmetic.table(numbers)}
    total = arithmetic.total(program, tables, Tuples.subsets(len(numbers), 2))
    with oracles.bits(900):
        pairs = list(itertools.combinations(map(acb, numbers), 2))
        assert total.contains(sum(expression(x, y) for x, y in pairs))
        assert total.rad() < sum((abs(x * y) + 3) ** 5 + 1000 for x, y in pairs) * 2.0 ** (10 - arithmetic.bits)


@pytest.mark.parametrize(
    ("small", "name"), [(1e-2, "double"), (1e-15, "double-double"), (1e-60, "bits"), (1e-200, "bits")]
)
def test_the_precision_climbs_as_far_as_cancellation_demands(small, name):
    formula = Formula(0)
    program = formula.program([(formula.entry("x") + 1) - 1])

    def evaluate(arithmetic):
        with arithmetic.flint():
            tables = {"x": arithmetic.table([small])}
        return arithmetic.total(program, tables, Tuples.grid())

    result, used = raise_precision(evaluate, DOUBLE, lambda result: result.log_size - 23, lambda arithmetic: True)
    assert used.name.endswith(name) and result.value == pytest.approx(small, rel=1e-10, abs=0)


@pytest.mark.parametrize("bits", [53, 106, 150, 200, 300, 350])
def test_every_step_encloses_its_result_where_parts_cancel(bits):
    """Pairs that agree to any number of bits leave differences whose leading parts are zero or out of order."""
    arithmetic, random, formula = with_bits(bits), np.random.default_rng(bits), Formula(1)

    def steps(x, y):
        return [x - y, (x - y) * (x - y), x * x - y * y, 1 / (x - y), 1 / x, (x * x + 9).sqrt(), (x + y) * x]

    program = formula.program(steps(*(formula.entry(name, formula.indices[0]) for name in "xy")))
    with arithmetic.flint():
        x = [(acb(*random.normal(size=2)) / 3).mid() for _ in range(200)]
        y = [(own + acb(*random.normal(size=2)) / 7 * 2.0 ** -int(random.integers(bits))).mid() for own in x]
        tables = {"x": arithmetic.table(x), "y": arithmetic.table(y)}
    table, parts = arithmetic.tabulate(program, tables, Tuples.grid(200)), max(arithmetic.parts, 2)
    with oracles.bits(2000):
        for entries, pair in zip(table.swapaxes(0, 1), zip(x, y, strict=True), strict=True):
            for entry, truth in zip(entries.tolist(), steps(*pair), strict=True):
                found = sum(map(acb, entry[:parts], entry[parts : 2 * parts]))
                assert not math.isfinite(entry[2 * parts + 1]) or abs(found - truth) <= entry[2 * parts + 1]
    assert table[[0, 1, 2, 5, 6], :, 2 * parts + 1].max() < 2.0 ** (9 - bits)
    # A quotient loses only the bits that cancel in its divisor.
    sizes, distances = (np.array([abs(complex(z)) for z in own]) for own in (x, map(operator.sub, x, y)))
    assert np.all(table[4, :, 2 * parts + 1] * sizes < 2.0 ** (9 - bits))
    # Closer than this, the bound on the rounding of a square underflows.
    is_apart = distances > 2.0 ** max(12 - bits, -100)
    assert np.all((table[3, :, 2 * parts + 1] * distances**2)[is_apart] < 2.0 ** (9 - bits)) and is_apart.sum() > 40


def test_terms_outside_the_range_of_doubles_end_in_flint():
    formula = Formula(0)
    program = formula.program([formula.entry("x") ** 8 / formula.entry("x") ** 7])

    def evaluate(arithmetic):
        with arithmetic.flint():
            tables = {"x": arithmetic.table([1e-50])}
        return arithmetic.total(program, tables, Tuples.grid())

    result, used = raise_precision(evaluate, DOUBLE, lambda result: -140.0, lambda arithmetic: True)
    assert used.parts == 0 and used.bits < 600 and result.value == pytest.approx(1e-50, rel=1e-14, abs=0)


@pytest.mark.parametrize("bits", [53, 150, 400])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_a_product_traced_once_serves_any_number_of_factors(bits, count):
    arithmetic, formula, numbers = with_bits(bits), Formula(1), [2, 3j, 5, 7, 11]
    own = formula.entry("x", formula.indices[0])
    product = formula.product(own * own, (own + formula.entry("x", EACH)).one_if_among_indices(EACH))
    with arithmetic.flint():
        tables = {"x": arithmetic.table(numbers)}
    truth = sum(x * x * math.prod(x + y for y in numbers[:count] if y != x) for x in numbers)
    total = arithmetic.total(product.program(np.arange(count)), tables, Tuples.grid(5))
    assert total.contains(acb(truth)) and total.rad() < 1e-7


def test_any_subset_can_be_found_by_its_number():
    subsets = sorted(itertools.combinations(range(7), 3), key=lambda subset: subset[::-1])
    assert [tuple(Tuples.subsets(7, 3).walk(number)[:, 0]) for number in range(35)] == subsets


def test_scaled_numbers_neither_overflow_nor_underflow():
    product = (Scaled.exp(5000 + 1j) + Scaled.exp(5000 + 1j)) * Scaled.exp(-5000 + 0j)
    assert abs(product.value - 2 * 2.718281828459045**1j) < product.error * 2.0**product.exponent < 1e-10
