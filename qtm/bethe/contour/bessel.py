"""One magnon: G = e^{4iΔt} Σ_{d ≡ b − a} (−i/κ)^d J_d(4t), the contour integral done in closed form."""

import functools
import math

from flint import acb

from qtm.bethe.contour.refinement import Quadrature, log_growth
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.arithmetic import Arithmetic
from qtm.numerics.multiprecision import precision
from qtm.numerics.search import series_length

# One Bessel function takes about a second here, and cannot be interrupted.
_LONGEST_TIME = 4000


def quadrature(problem: Problem, t: complex, log_target: float, refinement: int) -> Quadrature:
    if abs(t) > _LONGEST_TIME:
        raise LimitError(f"the Bessel form goes up to |t| = {_LONGEST_TIME}")
    length, step = problem.length, int(problem.final[0] - problem.initial[0]) % problem.length
    most = series_length(2 * abs(t) * problem.fastest_hop, log_target - 2 - log_growth(problem, t))
    most += refinement * length
    # The shortest way round to either side always counts.
    images = range(step - length * max((most + step) // length, 1), max(most, step) + 1, length)
    cost = COSTS.contour
    size = 1 + abs(t) / cost.bessel_doubling_time
    per_term = cost.bessel_term_seconds * size + cost.bessel_long_term_seconds * size**cost.bessel_power
    overhead = cost.bessel_call_seconds + (images.stop - images.start) / length * per_term
    evaluate = functools.partial(_sum, problem, t, images)
    return Quadrature(
        evaluate, 0.0, overhead, 0.0, {"form": "bessel", "terms": math.ceil((images.stop - images.start) / length)}
    )


def _sum(problem: Problem, t: complex, images: range, arithmetic: Arithmetic) -> acb:
    # The power series of J cancels down from e^{4|t|}.
    bits, total = arithmetic.bits + 128 + math.ceil(7 * abs(t)), acb(0)
    for d in progress.track(images, "Bessel functions"):
        with precision(bits):
            hop = acb(problem.base_twist) ** -problem.twist_power * -1j
            total += (hop if d >= 0 else 1 / -hop) ** abs(d) * (4 * acb(t)).bessel_j(abs(d))
    with precision(bits):
        return total * (acb(t) * problem.delta * 4j).exp()
