"""The paper's closed form, with the periodic amplitude: each variable runs over an inner and an outer circle.

For three magnons the paper's radii give a wrong result. Here the side with more variables has the radius r, and the
other side a smaller r′, which keeps the poles of the S-matrix and of 1/(1 − q) out of the circles.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

from flint import acb

from qtm.bethe import ansatz
from qtm.bethe.contour.refinement import Quadrature
from qtm.bethe.contour.scattering import scattering_table
from qtm.model.costs import COSTS
from qtm.model.problem import Problem
from qtm.numerics.arithmetic import Arithmetic
from qtm.numerics.formula import Formula, Program
from qtm.numerics.search import series_length
from qtm.numerics.tuples import Tuples

# For each variable, whether it is on the outer circle.
Sides = tuple[bool, ...]


def permutation_terms(
    length: int, initial: Sequence[int], final: Sequence[int]
) -> list[tuple[list[int], list[list[int]]]]:
    """Each term of the periodic amplitude Ψ: the steps d_j to the right, and the exponents e_jk of S_jk."""
    terms = []
    for targets in itertools.permutations(final):
        steps = [(b - a) % length for a, b in zip(initial, targets, strict=True)]
        ends = [a + d for a, d in zip(initial, steps, strict=True)]
        terms.append((steps, [[(x > y) - (y > x + length) for y in ends] for x in ends]))
    return terms


@functools.lru_cache(maxsize=256)
def _program(length: int, initial: tuple[int, ...], final: tuple[int, ...], sides: Sides) -> Program:
    """On the outer circle, −1/(1 − q) is taken as q⁻¹/(1 − q⁻¹), so that every power is one of a small number."""
    formula = Formula(len(sides))
    variables = range(len(sides))

    def scattering(j: int, k: int, exponent: int) -> Any:
        first, second = (j, k) if exponent > 0 else (k, j)
        return formula.entry(f"S{first}{second}", formula.indices[first], formula.indices[second]) ** abs(exponent)

    def power(j: int, exponent: int) -> Any:
        return formula.entry(f"y{j}^{exponent}", formula.indices[j])

    amplitude = sum(
        math.prod(power(j, d - length * sides[j]) for j, d in enumerate(steps))
        * math.prod(scattering(j, k, e[j][k] + sides[k] - sides[j]) for j, k in itertools.combinations(variables, 2))
        for steps, e in permutation_terms(length, initial, final)
    )
    signs = [-1 if outer else 1 for outer in sides]
    denominator: Any = math.prod(
        1 - power(j, length * signs[j]) * math.prod(scattering(j, k, signs[j]) for k in variables if k != j)
        for j in variables
    )
    return formula.program(
        [amplitude * math.prod(formula.entry(f"weight{j}", formula.indices[j]) for j in variables) / denominator]
    )


def integrate(problem: Problem, t: complex, radii: dict[Sides, list[float]], nodes: int, arithmetic: Arithmetic) -> acb:
    """radii: for each choice of sides, each variable's x. An inner circle is |z| = x, an outer one 1/x."""
    with arithmetic.flint():
        delta = arithmetic.table([problem.delta])

    @functools.cache
    def circle(radius: float, outer: bool, exponent: int | None) -> list[Any]:
        """z and its weight, or else a power of y."""

        def at_node(phase: acb) -> Sequence[acb]:
            z = phase / radius if outer else phase * radius
            if exponent is not None:
                return [(z / acb(problem.base_twist) ** problem.twist_power) ** exponent]
            return z, (acb(t) * -1j * ansatz.one_magnon_energy(z, acb(problem.delta))).exp() / nodes

        return arithmetic.on_circle(at_node, nodes)

    sums = []
    for sides, sizes in radii.items():
        program = _program(problem.length, tuple(problem.initial.tolist()), tuple(problem.final.tolist()), sides)
        circles, tables = list(zip(sizes, sides, strict=True)), {}
        for name in program.tables:
            if name.startswith("S"):
                first, second = (circle(*circles[int(j)], None)[0] for j in name[1:])
                tables[name] = scattering_table(arithmetic, first, second, delta)
            elif name.startswith("y"):
                tables[name] = circle(*circles[int(name[1])], int(name[3:]))[0]
            else:
                tables[name] = circle(*circles[int(name[-1])], None)[1]
        sums.append(arithmetic.total(program, tables, Tuples.grid(*[nodes] * len(sides))))
    with arithmetic.flint():
        return sum(sums, acb(0))


def _radii(problem: Problem, fraction: float) -> dict[Sides, list[float]]:
    size, magnons = abs(problem.delta), problem.magnons
    radius = fraction / max(math.hypot(size, 1) + size if magnons > 1 else 1, problem.fastest_hop)
    while True:
        smaller, radii = fraction / (1 / radius + 2 * size), {}
        for sides in itertools.product((False, True), repeat=magnons):
            larger_side = 2 * sum(sides) > magnons
            radii[sides] = [radius if outer == larger_side else smaller for outer in sides]
        if max(_log_bound_on_q(problem, sides, x, j) for sides, x in radii.items() for j in range(magnons)) < -0.7:
            return radii
        radius *= 0.9


def _log_bound_on_q(problem: Problem, sides: Sides, x: list[float], j: int) -> float:
    """Of |q_j| on an inner circle, or of 1/|q_j| on an outer one."""
    size = 2 * abs(problem.delta)
    total = problem.length * math.log(x[j] * abs(problem.twist) ** (1 if sides[j] else -1))
    for k in set(range(len(x))) - {j}:
        product = x[j] * x[k]
        if sides[j] == sides[k]:
            total += math.log((1 + product + size * x[k]) / (1 - product - size * x[j]))
        else:
            total += math.log((x[j] + x[k] + size) / (abs(x[j] - x[k]) - size * product))
    return total


def quadrature(problem: Problem, t: complex, log_target: float, refinement: int) -> Quadrature:
    magnons, cost = problem.magnons, COSTS.contour

    def at_fraction(fraction: float) -> Quadrature:
        radii = _radii(problem, fraction)
        smallest, largest = min(map(min, radii.values())), max(map(max, radii.values()))
        growth = max(sum(2 * abs(t) * (1 / r + r) for r in x) for x in radii.values())
        log_rate = math.log(fraction)
        nodes = max(
            math.ceil((log_target - 4) / log_rate), series_length(2 * abs(t) * magnons**0.5 / smallest, log_target - 4)
        )
        nodes += 2 * refinement
        return Quadrature(
            functools.partial(integrate, problem, t, radii, nodes),
            steps=(2.0 * nodes) ** magnons * (8, 28, 80)[magnons - 1]
            + 2**magnons * 15.0 * magnons * (magnons - 1) * nodes**2,
            overhead=cost.circles_side_seconds * 2**magnons
            + nodes * cost.circles_node_seconds * magnons * (magnons**2 + 2),
            log_terms=growth + magnons * (4j * t * problem.delta).real,
            details={"form": "two-circle", "radius": largest, "nodes": nodes},
            memory=cost.circles_pair_bytes * magnons * (magnons - 1) * nodes**2 + cost.circles_node_bytes * nodes,
        )

    return min(
        map(at_fraction, (0.35, 0.55, 0.7, 0.8, 0.88)), key=lambda option: option.seconds(option.arithmetic(log_target))
    )
