"""Two magnons without cancellation: at each total momentum, an integral of the pair's resolvent round its spectrum."""

import cmath
import functools
import math
from typing import NamedTuple

from flint import acb

from qtm.bethe.contour.refinement import Quadrature, shortened
from qtm.model.costs import COSTS
from qtm.model.problem import Problem
from qtm.numerics.arithmetic import Arithmetic
from qtm.numerics.formula import Formula, Program
from qtm.numerics.multiprecision import roots_of_unity
from qtm.numerics.search import series_length
from qtm.numerics.tuples import Tuples

_STEPS = 75


class _Ellipse(NamedTuple):
    """λ = centre + forward·e^{iθ} + backward·e^{−iθ}, where λ = E + 8Δ."""

    centre: complex
    forward: float
    backward: float
    nodes: int


def _pair(length: int, sites: list[int]) -> tuple[int, int]:
    """Twice the centre of the pair, and its size, which is at most L/2."""
    total, size = sites[0] + sites[1], sites[1] - sites[0]
    return (total, size) if 2 * size <= length else (total + length, length - size)


@functools.lru_cache(maxsize=256)
def _program(length: int, low: int, high: int) -> Program:
    formula = Formula(2)
    node, momentum = formula.indices
    inverse, delta = formula.entry("8/lambda", node), formula.entry("delta")
    c, sign = formula.entry("c", momentum), formula.entry("sign", momentum)
    g = inverse / (1 + (1 - (c * inverse) ** 2).sqrt())
    xi = c * g
    reflection = g * (delta - c * xi) / (1 - delta * g)
    paths = (xi ** (high - low) + reflection * xi ** (high + low - 2)) * (1 + sign * xi ** (length - 2 * high))
    resolvent = g * paths / ((1 - xi * xi) * (1 - sign * reflection * xi ** (length - 2)))
    return formula.program([resolvent * formula.entry("weight", node) * formula.entry("phase", momentum)])


def _integrate(problem: Problem, t: complex, contour: _Ellipse, arithmetic: Arithmetic) -> acb:
    length = problem.length
    (start, first), (end, last) = (_pair(length, sites.tolist()) for sites in (problem.initial, problem.final))
    with arithmetic.flint():
        twist, time = acb(problem.base_twist) ** problem.twist_power, acb(t) * -1j
        halves = roots_of_unity(2 * length)
        tables = {
            "delta": arithmetic.table([problem.delta]),
            "c": arithmetic.table([(twist * half + 1 / (twist * half)) / 2 for half in halves[:length]]),
            "sign": arithmetic.table([1, -1])[[n % 2 for n in range(length)]],
            "phase": arithmetic.table([halves[n * (end - start) % (2 * length)] for n in range(length)]),
        }

    def at_node(phase: acb) -> tuple[acb, acb]:
        forward, backward = contour.forward * phase, contour.backward / phase
        value = forward + backward + contour.centre
        return 8 / value, (forward - backward) * (time * (value - contour.centre)).exp()

    tables["8/lambda"], tables["weight"] = arithmetic.on_circle(at_node, contour.nodes)
    total = arithmetic.total(_program(length, *sorted((first, last))), tables, Tuples.grid(contour.nodes, length))
    with arithmetic.flint():
        return total * (time * (contour.centre - 8 * acb(problem.delta))).exp() / (4 * length * contour.nodes)


def quadrature(problem: Problem, t: complex, log_target: float, refinement: int) -> Quadrature:
    ring, _ = shortened(problem, t, log_target, refinement)
    twist, delta = ring.twist, ring.delta
    # The numerical range: a pair in contact has half of the hops, and 4Δ more.
    hops = (4 * abs(1 / twist + sign * twist.conjugate()) for sign in (1, -1))
    (left, right), (bottom, top) = (
        (min(-hop, 4 * shift - hop / 2), max(hop, 4 * shift + hop / 2))
        for hop, shift in zip(hops, (delta.real, delta.imag), strict=True)
    )
    centre, corner = complex(left + right, bottom + top) / 2, complex(right - left, top - bottom) / 2
    # The foci lie on the longer axis, and the spectrum within the confocal ellipse through the corner.
    tall = corner.imag > corner.real
    corner = complex(corner.imag, corner.real) if tall else corner
    focus = max(math.sqrt(corner.real**2 - corner.imag**2), corner.real / 4)
    inner = cmath.acosh(corner / focus).real
    log_size = max((-1j * t * (centre - 8 * delta)).real, 0.0)

    def with_margin(margin: float) -> Quadrature:
        forward, backward = focus / 2 * math.exp(inner + margin), focus / 2 * math.exp(-inner - margin)
        major, minor = forward + backward, forward - backward
        width, height = (minor, major) if tall else (major, minor)
        loss = math.hypot(width * t.imag, height * t.real)
        nodes = (
            max(math.ceil((2 - log_target) / margin), series_length(forward * abs(t), log_target - 2)) + 2 * refinement
        )
        contour = _Ellipse(centre, forward, -backward if tall else backward, nodes)
        cost, steps = COSTS.contour, _STEPS * nodes * ring.length
        overhead = cost.resolvent_call_seconds + cost.resolvent_node_seconds * nodes
        overhead += cost.resolvent_site_seconds * ring.length
        evaluate, details = functools.partial(_integrate, ring, t, contour), {"form": "resolvent", "nodes": nodes}
        log_terms = loss + log_size + math.log(8 * ring.length)
        return Quadrature(
            evaluate, steps, overhead, log_terms, details, cost.resolvent_entry_bytes * (nodes + ring.length)
        )

    margins = {min(loss / (focus * math.exp(inner) * abs(t)), 1.5) for loss in (2.5, 8, 25)}
    return min(map(with_margin, margins), key=lambda option: option.seconds(option.arithmetic(log_target)))
