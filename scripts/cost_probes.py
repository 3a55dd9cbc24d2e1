"""The calls that fit_costs measures, for each section of qtm/model/costs.toml.

A probe should take between a millisecond and about a second. Each constant needs one in which its term is the largest.
"""

import contextlib
import functools
import io
import math
import reprlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flint import acb

import qtm
from qtm import Chain, cli
from qtm.lattice.fbasis import contractions
from qtm.lattice.schedules import node_seconds
from qtm.model.costs import COSTS, step_seconds
from qtm.model.limits import Budget
from qtm.numerics.arithmetic import with_bits
from qtm.numerics.tuples import Tuples

# A section of the table that has no probes, with the reason.
NOT_MEASURED: dict[str, str] = {}


class Probe(NamedTuple):
    """call: the work. Its estimate is the first that it puts to Budget.require under a name that matches `asks`.

    estimate: if given, a call that makes that request in its place.
    forgets: a module whose caches are emptied before each run, because the estimate is for filling them.
    """

    label: str
    call: Callable[[], object]
    asks: str = r"^method '[\w:-]+'$"
    estimate: Callable[[], object] | None = None
    forgets: str = ""


def probe(function, *arguments, **options):
    """The options are those of the function, and the fields of Probe."""
    own = {name: options.pop(name) for name in Probe._fields if name in options}
    shown = [f"{x.size} numbers" if isinstance(x, np.ndarray) else reprlib.repr(x) for x in arguments]
    shown = [repr(x)[:60] if isinstance(x, Chain) else text for x, text in zip(arguments, shown, strict=True)]
    label = f"{function.__name__}({', '.join(shown + [f'{name}={value!r}' for name, value in options.items()])})"
    return Probe(label, functools.partial(function, *arguments, **options), **own)


def stated(seconds):
    """The fields of a probe whose estimate is this function of the table, which no call puts to a Budget."""
    return {"asks": "", "estimate": lambda: Budget(None).require("", seconds(), 0)}


def moved(method, chain, magnons, t, **options):
    """An amplitude of so many magnons, two sites apart, of which the last moves by one."""
    initial = list(range(0, 2 * magnons, 2))
    return probe(qtm.propagator, chain, initial, [*initial[:-1], initial[-1] + 1], t, method=method, **options)


def neel(method, chain, t, what=None, **options):
    """The return amplitude of the Néel state, or one of its quantities."""
    if what is None:
        return probe(qtm.loschmidt, chain, "neel", t, method=method, **options)
    return probe(qtm.observe, chain, "neel", t, what, method=method, **options)


def lattice(method, chain, magnons, trotter, **options):
    sites = list(range(0, 2 * magnons, 2))
    return probe(qtm.lattice_propagator, chain, sites, sites, 0.5, trotter=trotter, method=method, **options)


def f_basis(magnons, trotter):
    """The estimate counts the tracing of the long programs of many magnons, which a repeat would find done."""
    forgets = "qtm.lattice.fbasis.contractions" if magnons > 3 else ""
    return lattice("fbasis", Chain(20, 0.5), magnons, trotter, schedule="pade", forgets=forgets)


def steps(bits, sites):
    """The F-basis sum of two magnons on so many sites, with made-up tables."""
    arithmetic, tuples = with_bits(bits), Tuples.subsets(sites, 2)
    program = contractions.ring_product("BCBC", contractions.Pattern(0, (1, 1))).program(np.arange(sites))
    with arithmetic.flint():
        row = arithmetic.table([acb(j, 3) / (j + 3) for j in range(sites)]).swapaxes(0, 1)
    tables = dict.fromkeys(("f", "site"), row.repeat(sites, axis=0))
    seconds = functools.partial(step_seconds, arithmetic.parts, arithmetic.bits, len(program.code) * tuples.count)
    total = functools.partial(arithmetic.total, program, tables, tuples)
    return Probe(f"{sites} sites in {arithmetic.name}", total, **stated(seconds))


def open_chain(length, delta, **options):
    return Chain(length, delta, boundary="open", **options)


def disordered(length, twist=1, gain=0):
    return Chain(length, 0, twist, field=np.random.default_rng(0).normal(size=length) * (1 + gain * 1j))


def grid(end, count):
    return np.linspace(end / count, end, count)


def command(line):
    """With its table written as JSON, which is the dearest format."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        if status := cli.main([*line.split(), "--output", str(Path(folder) / "table.json")]):
            raise qtm.QtmError(f"the command ended with status {status}")


def _quickest():
    least = {name: lattice(name, Chain(2, 0.5), 1, 1) for name in ("network", "fbasis", "transfer")}
    least |= {name: moved(name, Chain(4, 0), 1, 0.01) for name in ("exact", "contour")}
    least["mps"] = moved("mps", open_chain(4, 0.5), 1, 0.01)
    least["folded"] = probe(qtm.observe, Chain(math.inf, 1).trotter(0.2, order=1), "neel", 0.2, "Z0", method="folded")
    least["bethe"] = moved("bethe", Chain(2, 0.5), 1, 0.01, forgets="qtm.bethe.eigenstates")
    probes = [each._replace(**stated(functools.partial(getattr, COSTS.quickest, name))) for name, each in least.items()]
    reading = stated(lambda: COSTS.quickest.transfer + 10**6 * COSTS.quickest.transfer_per_site)
    return [*probes, neel("transfer", Chain(10**6, 0.5), 1e-4, rtol=1e-6, **reading)]


def _results():
    printed = functools.partial(Budget(None, prints=True).set_aside_printing, 30_000)
    return [
        probe(qtm.propagator, Chain(4, 1), [0], [0, 1], grid(1, 300_000), asks=r"^\d+ times$"),
        probe(qtm.observe, Chain(20_000, 0), "none", grid(1, 50), "Z", method="free", asks="^a table"),
        probe(
            command, "propagator --length 4 --delta 1 --initial 0 --final 0,1 --time 0:1:20000", asks="^writing a table"
        ),
        probe(
            command, "observe --length 3000 --delta 0 --state none --time 0:1:10 --what Z", asks="", estimate=printed
        ),
    ]


def _nodes():
    def finding(count):
        estimate = stated(functools.partial(node_seconds, count))
        return probe(qtm.lattice.schedule_weights, 0.5, 1, count, "pade", forgets="qtm.lattice.schedules", **estimate)

    return [finding(count) for count in (40, 64, 96)]


def _precise():
    cases = [(8, [0], 1, 30), (8, [0], 1, 2000), (8, [0], 20, 300), (10, [0, 2, 4], 1, 30), (10, [0, 2, 4], 1, 400)]
    cases += [(12, [0, 2, 4, 6, 8, 10], 0.3, 20), (100, [0, 1], 1, 30), (60, [0, 20, 40], 1e-3, 10)]
    return [
        probe(qtm.precise_propagator, Chain(length, 0.5), sites, sites, t, digits=digits, asks="digits$")
        for length, sites, t, digits in cases
    ]


def _dense():
    def waves(count):
        roots = np.exp(0.3j * np.arange(1, count + 1)).tolist()
        return probe(qtm.bethe.wave_function, Chain(20, 0.5), roots, list(range(count)), asks="^this wave")

    words = [probe(qtm.lattice.word_trace, "AD" * n, [0.1j, 0.2j, 0.3j, 0.4j], 0.5, asks="product$") for n in (10, 30)]
    operators = [probe(qtm.lattice.transfer_matrix, Chain(n, 0.5), 0.1j, asks="^a dense") for n in (7, 9, 10)]
    return [*operators, *words, waves(10), waves(13)]


def _evolution():
    states = [(open_chain(8, 1), 1), (open_chain(8, 1), 100), (open_chain(18, 1), 2), (open_chain(22, 1), 0.02)]
    probes = [probe(qtm.observe, chain, "neel", t, "Z0", method="exact") for chain, t in states]
    return probes + [
        neel("exact", open_chain(8, 1), grid(2, 200), "Z0"),
        neel("exact", open_chain(18, 1), grid(2, 60), "Z0"),
        neel("exact", open_chain(6, 1), grid(300, 50), "Z0"),
        neel("exact", open_chain(20, 1), grid(1, 8), "Z0"),
        probe(qtm.observe, Chain(60_000, 1), [0], 1000, "Z0", method="exact"),
    ]


def _gates():
    def circuit(length):
        return open_chain(length, 1).trotter(0.125, order=1)

    def spread(length, magnons, t):
        sites = list(range(0, length, length // magnons))
        return probe(qtm.loschmidt, circuit(length), sites, t, method="exact")

    return [
        *(neel("exact", circuit(length), t) for length, t in ((4, 50), (12, 0.5), (12, 20), (20, 2), (22, 1))),
        *(spread(length, magnons, t) for length, magnons, t in ((1000, 1, 30), (200, 2, 10), (60, 4, 2))),
        *(neel("exact", circuit(length), t) for length, t in ((2000, 0.125), (200, 0.5), (60, 0.75))),
        neel("exact", circuit(3000), 0.125, "Z"),
    ]


def _free():
    ring, infinite = functools.partial(Chain, delta=0), Chain(math.inf, 0)
    exactly = {"method": "free", "atol": 0}
    return [
        moved("free", ring(8), 1, 1),
        moved("free", ring(8), 2, grid(1, 100)),
        moved("free", ring(10**6), 2, 5e4),
        *(neel("free", ring(length), 1) for length in (100, 400, 1400)),
        *(moved("free", disordered(length), 2, 1000) for length in (100, 400, 1000)),
        *(moved("free", disordered(length, 1j), 2, 1000) for length in (200, 600)),
        *(moved("free", disordered(length, gain=1e-3), 2, 100) for length in (100, 400)),
        neel("free", ring(8), 1, "Z"),
        neel("free", ring(8), grid(1, 100), "Z"),
        neel("free", ring(10_000), 1, "Z"),
        neel("free", open_chain(2000, 0), 300, "current"),
        neel("free", ring(1000), 100, "entropy"),
        neel("free", ring(1000), 100, "counts:500"),
        neel("free", ring(1000), 100, "X0 X400"),
        neel("free", disordered(600), grid(10, 10), "Z"),
        neel("free", infinite, 3e4, "Z0"),
        *(neel("free", ring(length), t, "Z") for length, t in ((8, -20j), (60, -5j), (400, -1j))),
        probe(qtm.observe, ring(600), [0], -20j, "Z0", method="free"),
        *(probe(qtm.observe, ring(40_000), [0], t, "Z", method="free") for t in (1, grid(1, 20))),
        *(neel("free", infinite, t, "rate") for t in (0.1, 5, 50, 150)),
        probe(qtm.observe, infinite, "cell:" + "u" * 12 + "d" * 12, 3, "rate", method="free"),
        # Outside the light cone, where ball arithmetic is a part of the plan.
        *(probe(qtm.propagator, ring(10**4), [0], [far], 1, **exactly) for far in (40, 150, 400)),
        *(probe(qtm.propagator, disordered(n), [0], [n // 2], 0.1, **exactly) for n in (30, 60)),
        *(probe(qtm.propagator, ring(10**4), range(n), [*range(n - 1), n + 20], 0.1, **exactly) for n in (60, 140)),
        moved("free", ring(5000), 1, 1e12, **stated(lambda: 5000 * COSTS.free.exact_wave_seconds)),
    ]


def _mps():
    infinite, short = Chain(math.inf, 1), functools.partial(open_chain, 30)
    loose = {"method": "mps", "atol": 1e-5}
    return [
        *(neel("mps", short(1), t, "Z", atol=atol) for t, atol in ((0.01, 1e-4), (0.5, 1e-10), (1, 1e-7), (1.5, 1e-4))),
        *(neel("mps", short(delta), 1, "Z", atol=1e-6) for delta in (0, 3)),
        neel("mps", short(1), grid(0.1, 100), "Z"),
        neel("mps", short(1), -1j, "Z", atol=1e-4),
        neel("mps", open_chain(6, 1), 10, "Z"),
        neel("mps", open_chain(5000, 1), 0.05, "Z", atol=1e-4),
        neel("mps", short(1), 2, atol=1e-5),
        *(neel("mps", infinite, t, "staggered") for t in (0.05, 1)),
        *(neel("mps", infinite, t, "rate") for t in (0.5, 2)),
        neel("mps", Chain(1000, 1), 1.5, rtol=1e-5),
        probe(qtm.observe, infinite, "cell:" + "udd" * 20 + "u", -0.05j, "Z0", **loose),
        probe(qtm.observe, infinite, "cell:uuuddd", 1, "Z0", **loose),
        *(probe(qtm.observe, infinite, "wall", 3, "Z0", method="mps", atol=atol) for atol in (1e-4, 1e-9)),
        probe(qtm.observe, infinite, [0, 3, 5, 8], 2, "Z0", **loose),
    ]


def _mps_circuits():
    def in_field(strength):
        return open_chain(24, 1, field=np.random.default_rng(0).uniform(-strength, strength, 24))

    return [
        *(neel("mps", in_field(strength), t, "Z", atol=1e-4) for strength, t in ((0.3, 1), (3, 1.2), (8, 2), (20, 3))),
        neel("mps", open_chain(40, 1).trotter(0.05), 1, "Z", atol=1e-6),
        neel("mps", qtm.Circuit.fsim(40, 0.2, 0.5), 10, "Z", atol=1e-6),
        neel("mps", Chain(math.inf, 1).trotter(0.1), 2, "rate", atol=1e-6),
    ]


def _half_filled(length):
    """The sum of all states with half of the spins down."""
    return np.where(np.bitwise_count(np.arange(2**length)) == length // 2, 1.0, 0.0)


def _equilibrium():
    def thermal(method, chain, temperature):
        return probe(qtm.thermodynamics, chain, temperature, method=method)

    def disordered(length, delta, **options):
        return Chain(length, delta, field=np.cos(np.arange(length) ** 2), **options)

    return [
        *(thermal("bethe", Chain(math.inf, 1, field=h), t) for h, t in ((0, 10), (0, 0.5), (1, 0.1), (0, 0.01))),
        *(thermal("transfer", Chain(math.inf, 1), t) for t in (20, 3, 1.3, 1)),
        *(thermal("free", chain, 1) for chain in (Chain(math.inf, 0), Chain(300_000, 0), disordered(1500, 0))),
        thermal("free", disordered(5000, 0, boundary="open"), 1),
        *(thermal("exact", chain, 1) for chain in (Chain(8, 1), Chain(15, 1), open_chain(14, 1), disordered(13, 1))),
        thermal("exact", Chain(14, 1), np.linspace(0.1, 2, 500)),
        *(probe(qtm.ground_energy, open_chain(n, 1), magnons=n // 2, method="bethe") for n in (10, 400, 1600)),
        *(probe(qtm.ground_energy, Chain(n, 1), magnons=m, method="exact") for n, m in ((12, 6), (22, 11), (300, 2))),
        probe(qtm.ground_energy, Chain(1000, 1), magnons=1, method="exact"),
        *(
            probe(qtm.correlation, Chain(n, 1), a, "Z0", 1, method="exact")
            for n, a in ((6, "Z0"), (12, "Z0"), (12, "Z"))
        ),
    ]


def _operators():
    cooled = ((40, 1, 20, 1e-4), (16, 1, 5, 1e-8), (16, 1, 1, 1e-8), (10, 1, 0.3, 1e-5))
    late = ((1, 0.3, 1e-8), (1, 1, 1e-4), (1, 2, 1e-4), (0.5, 1.5, 1e-5), (3, 1, 1e-4))
    return [
        *(probe(qtm.thermodynamics, open_chain(n, d), t, method="mps", atol=atol) for n, d, t, atol in cooled),
        *(probe(qtm.correlation, Chain(math.inf, d), "Z0", "Z0", t, atol=atol) for d, t, atol in late),
        probe(qtm.correlation, Chain(math.inf, 1), "Z", "Z0", 0.2, sites=range(-40, 40)),
        probe(qtm.correlation, open_chain(10, 1), "Z5", "Z5", 1, temperature=4, method="mps", atol=1e-5),
    ]


# Sections are fitted in this order, each with the others held fixed.
PROBES: dict[str, Callable[[], list[Probe]]] = {
    "quickest": _quickest,
    "results": _results,
    "nodes": _nodes,
    "arithmetic": lambda: [
        *(steps(bits, sites) for bits in (53, 106) for sites in (60, 200)),
        *(steps(bits, 60) for bits in (150, 200, 250, 350)),
        *(steps(bits, 24) for bits in (400, 1000, 3000)),
        f_basis(5, 3),
    ],
    "fbasis": lambda: [
        *(f_basis(magnons, trotter) for magnons, trotter in ((1, 2), (1, 20), (2, 6), (3, 3), (3, 10), (4, 6), (5, 4))),
        *(moved("fbasis", Chain(100, 0.5), m, t) for m, t in ((1, 0.3), (1, 5), (2, 1), (3, 1))),
    ],
    "transfer": lambda: [
        *(lattice("transfer", Chain(length, 0.5), length // 2, n) for length, n in ((8, 2), (20, 5), (100, 7))),
        *(neel("transfer", Chain(length, 0.5), t) for length, t in ((1000, 0.1), (1000, 0.5), (100, 0.8), (16, 0.3))),
        *(lattice("transfer", Chain(100, 0.5), 50, n, schedule="pade") for n in (9, 10)),
        *(neel("transfer", Chain(1000, 1), t, rtol=1e-6) for t in (1, 1.25, 1.4)),
        *(neel("transfer", open_chain(n, 0.5), t) for n, t in ((20, 0.2), (200, 0.4), (30, 0.8), (100, 1.2))),
        *(neel("transfer", Chain(math.inf, 1), t, "rate") for t in (0.2, 0.7, 1.2)),
        neel("transfer", Chain(10**6, 0.5), 0.05, rtol=1e-6, asks="^the word"),
        *(moved("transfer", Chain(length, 0.5), length // 2, 0.3) for length in (30, 200)),
        probe(qtm.loschmidt, Chain(60, 0.5), [0, 1, 5, 7, 8, 20, 23, 40], 0.4, method="transfer"),
        lattice("transfer", open_chain(6, 0.5), 3, 11, schedule="pade"),
    ],
    "network": lambda: [
        lattice("network", Chain(length, 0.5), 1, n) for length, n in ((2, 1), (4, 40), (100, 2), (10, 4), (14, 4))
    ],
    "contour": lambda: [
        *(moved("contour:bessel", Chain(length, 0.5), 1, t) for length, t in ((100, 1), (4, 10), (4, 100), (8, 200))),
        *(moved("contour:resolvent", Chain(n, 0.5), 2, t) for n, t in ((6, 0.3), (40, 1), (12, 5), (200, 8))),
        *(moved("contour:winding", Chain(n, 0.5), m, t) for n, m, t in ((20, 1, 1), (20, 2, 1), (8, 2, 3), (12, 3, 1))),
        *(moved("contour:two-circle", Chain(8, 0.5), m, t) for m, t in ((1, 1), (2, 0.3), (2, 2), (3, 0.2))),
        *(lattice("contour", Chain(20, 0.5), 1, count) for count in (1, 8, 40)),
    ],
    "bethe": lambda: [
        *(
            moved("bethe", Chain(length, 0.6, twist), magnons, 1, forgets="qtm.bethe.eigenstates")
            for length, magnons, twist in (
                (4, 1, 1.1),
                (60, 1, 1.1),
                (10, 2, 1.1),
                (10, 2, 1),
                (7, 3, 1.1),
                (8, 4, 1.1),
            )
        ),
        moved("bethe", Chain(12, 0.6, 1.1), 1, grid(1, 1000), forgets="qtm.bethe.eigenstates"),
    ],
    "exact": lambda: [
        *(moved("exact", Chain(n, 0.5), m, t) for n, m, t in ((4, 1, 1), (8, 2, 300), (300, 2, 30), (60, 3, 10))),
        *(moved("exact", Chain(n, 0.5), m, t) for n, m, t in ((40, 5, 2), (26, 4, 5), (100, 3, 1))),
        *(neel("exact", Chain(length, 0.5), t) for length, t in ((12, 20), (16, 5), (20, 3), (22, 1), (24, 1))),
        neel("exact", Chain(24, 0.5), 1e-3),
        moved("exact", Chain(8, 0.5), 2, grid(10, 3000)),
        *(neel("exact", Chain(16, 0.5, twist), -3j) for twist in (1, 1.1j)),
    ],
    "evolution": _evolution,
    "measuring": lambda: [
        *(neel("exact", open_chain(8, 1), grid(0.01, 50), what) for what in ("Z", "current", "entropy")),
        *(neel("exact", open_chain(20, 1), grid(0.01, 3), what) for what in ("Z", "current", "entropy", "counts:5")),
        neel("exact", open_chain(22, 1), 0.01, "entropy"),
        probe(qtm.observe, Chain(3000, 1), [0], grid(100, 5), "Z", method="exact"),
        probe(qtm.loschmidt, Chain(18, 1), _half_filled(18), grid(0.01, 30), method="exact"),
        probe(qtm.loschmidt, Chain(200, 1), {(site,): 1 for site in range(200)}, grid(0.01, 50), method="exact"),
    ],
    "gates": _gates,
    "clusters": lambda: [
        neel("exact", Chain(math.inf, delta), t, "staggered", atol=atol)
        for delta in (0, 1)
        for t, atol in ((0.1, 1e-4), (0.3, 1e-10), (0.6, 1e-7), (1.0, 1e-3), (1.3, 1e-2))
    ],
    "precise": _precise,
    "dense": _dense,
    "free": _free,
    "mps": _mps,
    "mps_circuits": _mps_circuits,
    "equilibrium": _equilibrium,
    "operators": _operators,
    "levels": lambda: [
        probe(qtm.spectrum, Chain(n, 1, boundary=ends), count=count, magnons=n // 2, method="exact", **options)
        for n, ends, count, options in (
            (18, "open", 4, {}),
            (20, "periodic", 1, {}),
            (22, "periodic", 4, {"momentum": 1}),
            (20, "periodic", 30, {"momentum": 0, "flip": 1}),
            (14, "open", 20, {"near": "middle"}),
        )
    ],
    "folded": lambda: [
        probe(qtm.observe, Chain(math.inf, 0.5).trotter(0.2, order=1), "neel", t, "Z0", method="folded", atol=atol)
        for t, atol in ((0.4, 1e-6), (2, 1e-1), (2, 1e-3), (3, 1e-2), (4, 3e-2))
    ],
    "dmrg": lambda: [
        probe(qtm.ground_energy, open_chain(length, 1), method="mps", atol=atol)
        for length, atol in ((8, 1e-8), (30, 1e-3), (30, 1e-10), (60, 1e-7), (100, 1e-2))
    ],
}
