"""The winding sum: any number of magnons, all on one contour.

The integrand is symmetric and vanishes where two variables meet, so the trapezoid rule is a sum over subsets of the
nodes. The contour is a circle in u = 1/z about Δ, which keeps it as far from the poles of S as from z = ∞.
"""

import functools
import math
from typing import Any, NamedTuple

from flint import acb

from qtm.bethe import ansatz
from qtm.bethe.contour.refinement import LOG_GAIN, Quadrature, log_growth, shortened
from qtm.bethe.contour.scattering import scattering_table
from qtm.model.costs import COSTS
from qtm.model.limits import binomial
from qtm.model.problem import Problem
from qtm.numerics.arithmetic import Arithmetic
from qtm.numerics.formula import Formula, Program
from qtm.numerics.search import least_integer, series_length
from qtm.numerics.tuples import Tuples


class Setting(NamedTuple):
    """turns: how often one magnon may circle the ring. windings: the total numbers of turns that are kept."""

    centre: complex
    radius: float
    nodes: int
    turns: int
    windings: range


def _displacement(problem: Problem, winding: int) -> int:
    return int(problem.final.sum() - problem.initial.sum()) + winding * problem.length


@functools.lru_cache(maxsize=256)
def _node_program(length: int, sites: tuple[int, ...], wall: bool) -> Program:
    """Rows: z^L, z^−L, and for each site z^x and z^−x; for a wall, the rows h_k(z) and h_k(1/z) instead."""
    formula = Formula(1)
    z = formula.entry("z", formula.indices[0])
    pairs = [(z**x, z**-x) for x in (length, *sites)]
    if wall:
        rows = (ansatz.domain_wall_row(a, b, formula.entry("delta"), len(sites)) for a, b in ((z, 1 / z), (1 / z, z)))
        pairs[1:] = zip(*rows, strict=True)
    return formula.program(entry for pair in pairs for entry in pair)


def _wall_product(formula: Formula, waves: Any) -> Any:
    """ψ(z)·ψ(1/z) of one block, each an Izergin–Korepin determinant over Π_{j<k} s_jk."""
    z, delta = [formula.entry("z", i) for i in formula.indices], formula.entry("delta")
    pairs = [(z[j], z[k]) for k in range(len(z)) for j in range(k)]
    factors = math.prod(ansatz.scattering_factor(a, b, delta) * ansatz.scattering_factor(b, a, delta) for a, b in pairs)
    determinants = ansatz.determinant(waves(0, 0)) * ansatz.determinant(waves(0, 1))
    return determinants * math.prod(z) ** (len(z) - 1) / factors if pairs else determinants


@functools.lru_cache(maxsize=256)
def _sum_program(magnons: int, is_return: bool, wall: bool, turns: int, windings: range, first_forward: int) -> Program:
    """first_forward: the least winding whose total displacement is not negative."""
    formula = Formula(magnons)
    indices = formula.indices
    scattering = [[formula.entry("S", j, k) if j != k else 1 for k in indices] for j in indices]

    def waves(state: int, dual: int) -> list[list[Any]]:
        first = 2 + dual + (0 if is_return else 2 * magnons * state)
        return [[formula.entry("node", first + 2 * i, j) for i in range(magnons)] for j in indices]

    def product(ket: int, bra: int) -> Any:
        if wall:
            return _wall_product(formula, waves)
        return ansatz.wave(waves(ket, 0), scattering) * ansatz.wave(waves(bra, 1), ansatz.transposed(scattering))

    # by_total[w] = Σ Π_j q_j^(n_j) over n_1 + … + n_m = w.
    by_total: dict[int, Any] = {0: 1}
    for j in indices:
        q = math.prod((formula.entry("S", j, k) for k in indices if k != j), start=formula.entry("node", 0, j))
        inverse = math.prod((formula.entry("S", k, j) for k in indices if k != j), start=formula.entry("node", 1, j))
        earlier, by_total = by_total, {}
        for n in range(-turns, turns + 1):
            for total, term in earlier.items():
                by_total[total + n] = by_total.get(total + n, 0) + term * (q**n if n > 0 else inverse**-n)
    # A displacement to the left is taken as the equal one to the right with the states exchanged.
    forward = sum(formula.entry("twist", i) * by_total[w] for i, w in enumerate(windings) if w >= first_forward)
    backward = sum(formula.entry("twist", i) * by_total[-w] for i, w in enumerate(windings) if w < first_forward)
    if is_return:
        total = product(0, 0) * (forward + backward)
    else:
        total = sum(product(*states) * part for states, part in (((1, 0), forward), ((0, 1), backward)) if part != 0)
    return formula.program([total * math.prod(formula.entry("weight", j) for j in indices)])


def integrate(problem: Problem, t: complex, setting: Setting, wall: bool, arithmetic: Arithmetic) -> acb:
    nodes, magnons = setting.nodes, problem.magnons

    def at_node(phase: acb) -> tuple[acb, acb]:
        z = 1 / (setting.radius * phase + setting.centre)
        evolution = (acb(t) * -1j * ansatz.one_magnon_energy(z, acb(problem.delta))).exp()
        return z, evolution * z * setting.radius * phase / nodes

    tables = dict(zip(("z", "weight"), arithmetic.on_circle(at_node, nodes), strict=True))
    with arithmetic.flint():
        exponents = (-problem.twist_power * _displacement(problem, winding) for winding in setting.windings)
        tables["twist"] = arithmetic.table([acb(problem.base_twist) ** exponent for exponent in exponents])
        tables["delta"] = arithmetic.table([problem.delta])
    sites = problem.initial.tolist() + ([] if problem.is_return else problem.final.tolist())
    tables["node"] = arithmetic.tabulate(_node_program(problem.length, tuple(sites), wall), tables, Tuples.grid(nodes))
    if magnons > 1:
        tables["S"] = scattering_table(arithmetic, tables["z"], tables["z"], tables["delta"])
    first_forward = -(_displacement(problem, 0) // problem.length)
    program = _sum_program(magnons, problem.is_return, wall, setting.turns, setting.windings, first_forward)
    return arithmetic.total(program, tables, Tuples.subsets(nodes, magnons))


def quadrature(problem: Problem, t: complex, log_target: float, refinement: int, wall: bool = False) -> Quadrature:
    ring, is_cut = shortened(problem, t, log_target, refinement)
    magnons, speed = ring.magnons, 2 * abs(t) * ring.fastest_hop
    spread = ring.length - 1 - int(ring.gaps[0])
    # Fitted: the first turn that is left out weighs like a free magnon, a little faster, that has to go that far.
    farthest = series_length(speed * (1 + abs(ring.delta) / 2.5), log_target + LOG_GAIN * refinement)
    turns = 0 if is_cut else max(math.ceil((farthest + spread) / ring.length) - 1, 0) + refinement
    offset, most = _displacement(ring, 0), series_length(magnons * speed, log_target - 3 - log_growth(ring, t))
    lowest, highest = (
        min(max((end - offset) // ring.length, -magnons * turns), magnons * turns) for end in (-most, most)
    )
    windings = range(lowest, min(highest + 1, magnons * turns) + 1)
    degree, least_move = spread + turns * ring.length, min(abs(_displacement(ring, w)) for w in (0, *windings[:99]))
    # No single variable has a higher power than the degree and one more way round the ring.
    farthest_move = min(max(abs(_displacement(ring, w)) for w in (windings[0], windings[-1])), degree + ring.length)
    per_subset = (2 if ring.is_return else 4) * magnons * 2.0 ** min(magnons, 200)
    per_subset += 2 * magnons * (turns + 1) * (magnons * turns + 4)

    def at_margin(margin: float) -> Quadrature:
        radius = abs(ring.delta) + margin
        log_scale = -least_move * math.log(margin / ring.fastest_hop) if margin > ring.fastest_hop else 0.0
        nodes = _node_count(ring, t, radius, degree, turns, log_target - log_scale - 2)
        nodes = max(nodes, _nodes_for_move(ring, t, radius, farthest_move, log_target))
        nodes += refinement * (4 + nodes // 16)
        setting = Setting(ring.delta, radius, nodes, turns, windings)
        growth = 2 * abs(t) * (radius + 1 / margin) + (2j * t * ring.delta).real
        imbalance = 0.8 * degree * math.log1p(2 * abs(ring.delta) / margin) if magnons > 1 else 0.0
        pairs, cost = nodes**2 if magnons > 1 else 0, COSTS.contour
        tracing = COSTS.arithmetic.tracing_step_seconds * max(per_subset - 3000, 0)
        return Quadrature(
            functools.partial(integrate, ring, t, setting, wall),
            steps=binomial(nodes, magnons) * per_subset + 15.0 * pairs,
            overhead=cost.winding_call_seconds + cost.winding_node_seconds * nodes + tracing,
            log_terms=math.hypot(magnons * max(growth - 1, 0), imbalance) + log_scale,
            details={"form": "domain-wall" if wall else "winding", "radius": radius, "nodes": nodes, "turns": turns},
            memory=cost.winding_entry_bytes * (pairs + per_subset),
        )

    saddle = min(max(least_move, 1) / (2 * abs(t) * magnons), 1e6)
    margins = [ring.fastest_hop * x for x in (1.4, 2.2, 3.2, 5.0)]
    if saddle > 5:
        margins.append(saddle)
    return min(map(at_margin, margins), key=lambda option: option.seconds(option.arithmetic(log_target)))


def _node_count(problem: Problem, t: complex, radius: float, degree: int, turns: int, log_target: float) -> int:
    """degree: the highest power of 1/z. Three kinds of aliasing, each fitted to measured errors, must be small."""
    magnons, size, speed = problem.magnons, abs(problem.delta), 2 * abs(t)
    log_inner_poles = math.log((size + 1 / (radius - size)) / radius)
    log_target -= magnons * max((4j * t * problem.delta).real, 0.0)

    def log_choose(n: int, k: int) -> float:
        return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)

    def enough(nodes: int) -> bool:
        poles = nodes * log_inner_poles + log_choose(nodes + 2 * turns, 2 * turns)
        d = min(degree, nodes // 2 + nodes // 10) if magnons > 1 else 0
        exponential = (nodes - d) * math.log(speed) - math.lgamma(nodes - d + 1)
        partners = d * math.log(speed * math.sqrt(max(magnons - 1, 1))) - math.lgamma(d + 1)
        outer = nodes * math.log(radius) + exponential + partners
        opposite = log_choose(nodes, d) + (nodes - d) * math.log(size + 0.3) + exponential
        return max(poles, outer, opposite) < log_target

    return least_integer(enough, math.ceil(max(degree + magnons + 4, 2 * speed * radius)))


def _nodes_for_move(problem: Problem, t: complex, radius: float, move: int, log_target: float) -> int:
    """A move by d sites is a pole of order d at u = 0, and the twist multiplies its aliasing by up to |κ|^±d.

    Cauchy's estimate on |u| = ρ ≤ 1, where |u − Δ| ≤ |Δ| + ρ, gives what n nodes make of it or of any smaller d:
    ((|Δ| + ρ)/radius)^n · (k/ρ)^d · exp(2|t|(ρ + 1/ρ)), with k = max(|κ|, 1/|κ|). That is a bound for one magnon,
    relative to |exp(4iΔt)|. For more it is a guide only, since it leaves out the factors S.
    """
    size = abs(problem.delta)

    def nodes(rho: float) -> float:
        log_term = move * math.log(problem.fastest_hop / rho) + 2 * abs(t) * (rho + 1 / rho)
        return (log_term - log_target) / math.log(radius / (size + rho))

    return math.ceil(min(nodes(0.7**k) for k in range(12)))
