"""The three hot kernels against the limits of the machine, which are measured in the same run."""

import math

import numba
import numpy as np

from benchmarks import peers
from benchmarks.measure import ratio, seconds, table, timed
from qtm.exact.basis import RealOperator, SplitBasis
from qtm.exact.series_kernels import Step
from qtm.lattice.schedules import scheduled
from qtm.lattice.transfer.columns import ColumnArrays, Columns
from qtm.lattice.vertices import Vertices
from qtm.numerics import formula_kernels
from qtm.numerics.arithmetic import DOUBLE_DOUBLE
from qtm.numerics.formula import Formula
from qtm.numerics.simd import LANES, aligned_zeros, fma, lane_sum, splat
from qtm.numerics.threads import limit_threads
from qtm.numerics.tuples import Tuples

# Vector instructions in one complex double-double product with its error bound.
_WIDE_PRODUCT_INSTRUCTIONS = 45
# In the loops that find the peak. More would not fit the sixteen registers of AVX2, at two for each.
_ACCUMULATORS = 7


@numba.njit
def _independent_fmas(count, x):
    factor = splat(x)
    a, b, c, d = splat(x + 1), splat(x + 2), splat(x + 3), splat(x + 4)
    e, f, g = splat(x + 5), splat(x + 6), splat(x + 7)
    for _ in range(count):
        a, b, c, d = fma(a, factor, factor), fma(b, factor, factor), fma(c, factor, factor), fma(d, factor, factor)
        e, f, g = fma(e, factor, factor), fma(f, factor, factor), fma(g, factor, factor)
    return lane_sum(a + b + c + d + e + f + g)


@numba.njit
def _fmas_and_sums(count, x):
    """Some processors add on units that cannot multiply, which double-double arithmetic puts to use."""
    factor = splat(x)
    a, b, c, d = splat(x + 1), splat(x + 2), splat(x + 3), splat(x + 4)
    e, f, g = splat(x + 5), splat(x + 6), splat(x + 7)
    for _ in range(count):
        a, b, c, d = fma(a, factor, factor), fma(b, factor, factor), fma(c, factor, factor), fma(d, factor, factor)
        e, f, g = e + factor, f + factor, g + factor
    return lane_sum(a + b + c + d + e + f + g)


def _formula_rate():
    formula = Formula(2)
    x, y = (formula.entry("x", index) for index in formula.indices)
    for _ in range(100):
        x, y = x * y, x * x
    program, tuples = formula.program([x * y]), Tuples.grid(200, 200)
    with DOUBLE_DOUBLE.flint():
        tables = {"x": DOUBLE_DOUBLE.table([1j] * 200)}
    products = np.count_nonzero(program.code[:, 0] == formula_kernels.MULTIPLY) * tuples.count
    return products * _WIDE_PRODUCT_INSTRUCTIONS / timed(lambda: DOUBLE_DOUBLE.total(program, tables, tuples))[0]


def _gate_rate(trotter):
    columns = Columns(Vertices.of(scheduled("pade", 1, 1, trotter), 1), 1)
    work, vector = ColumnArrays(columns, range(trotter, trotter + 1)), columns.random_vector(trotter, 0)
    letters = np.tile(np.array([0, 3], dtype=np.uint8), 100 if trotter < 10 else 2)
    # Each of the 2N gates mixes C(2N − 1, N) pairs of entries, with 16 multiplications or FMAs a pair.
    operations = len(letters) * 2 * trotter * math.comb(2 * trotter - 1, trotter) * 16
    return operations / timed(lambda: work.apply(letters, trotter, vector))[0]


def kernels():
    """## The kernels against the machine

    On one core. The peak is that of a loop of independent FMAs, mixed with additions for double-double. The bandwidth
    is that of adding one long array to another.
    A product with H is counted as its unavoidable traffic: two vectors read and one written.
    """
    basis = SplitBasis(24, 12)
    weights = basis.weights(RealOperator(*np.ones((4, 24)), 0.0))
    source, target = aligned_zeros(basis.size), aligned_zeros(basis.size)
    source[:] = 1
    both = timed(lambda: basis.apply(weights, Step(source, target, target, 1.0, 0.0)))[0]
    limit_threads(1)
    try:
        peak, mixed_peak = (
            _ACCUMULATORS * 10**7 * LANES / timed(lambda f=f: f(10**7, 0.5))[0]
            for f in (_independent_fmas, _fmas_and_sums)
        )
        long, other = np.ones(10**8), np.ones(10**8)
        bandwidth = 24 * 10**8 / timed(lambda: np.add(long, other, out=long))[0]
        one = timed(lambda: basis.apply(weights, Step(source, target, target, 1.0, 0.0)))[0]
        rates = {"F-basis and contours: double-double products": (_formula_rate(), mixed_peak)}
        rates |= {f"Transfer matrix: a column at N = {n}": (_gate_rate(n), peak) for n in (7, 9, 12)}
    finally:
        limit_threads(None)
    quspin_basis, hamiltonian = peers.quspin_hamiltonian(24, 12, 1.0)
    vector, out = np.ones(quspin_basis.Ns), np.empty(quspin_basis.Ns)
    peer = timed(lambda: hamiltonian.dot(vector, out=out))[0]
    traffic = 24 * basis.size / one
    rows = [
        (
            "The machine",
            f"{peak / 1e9:.0f} billion FMAs or {mixed_peak / 1e9:.0f} billion mixed operations a second; "
            f"{bandwidth / 1e9:.1f} GB/s",
            "",
        )
    ]
    rows += [
        (name, f"{rate / 1e9:.1f} billion operations a second", f"{rate / most:.0%} of the peak")
        for name, (rate, most) in rates.items()
    ]
    rows += [
        (
            "Chebyshev: a product with H at L = 24",
            f"{seconds(one)}, {traffic / 1e9:.1f} GB/s",
            f"{traffic / bandwidth:.0%} of the bandwidth",
        ),
        ("The same on all cores", seconds(both), f"{ratio(one, both)} one core"),
        ("QuSpin's product with its stored H", seconds(peer), f"{ratio(peer, both)} as long as ours on all cores"),
    ]
    return table(("Kernel", "Measured", "Share"), rows)
