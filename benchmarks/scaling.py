"""Growth with the size of the job, reach, and the start of the command."""

import compileall
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import qtm
from benchmarks.measure import command, ratio, seconds, size, table, timed
from benchmarks.own_calls import forget_results
from qtm.model.limits import Budget
from qtm.tasks.loschmidt import Loschmidt


def _few(magnons, length=1000):
    return qtm.Chain(length, 0.5), [4, 6, 10, 11, 14][:magnons], [5, 8, 9, 12, 14][:magnons]


def _neel(length, delta=1):
    return qtm.Chain(length, delta), range(0, length, 2), range(0, length, 2)


def _verify_rows(folder, count):
    path, times = Path(folder, f"{count}.csv"), np.linspace(0, 1, count)
    if not path.exists():
        values = qtm.propagator(*_few(2, 12), times).value
        np.savetxt(path, np.c_[times, values.real, values.imag], delimiter=",")
    return qtm.verify(path, *_few(2, 12))


def _open(length, delta=1):
    return qtm.Chain(length, delta, boundary="open")


def _return_by_rows(length):
    return qtm.loschmidt(_open(length), "neel", 0.3, method="mps", rtol=1e-6)


def _fsim_return(cycles):
    return qtm.loschmidt(qtm.Circuit.fsim(16, 0.5, 1), "neel", cycles, method="exact", atol=1e-8)


def _quenches():
    def z(model, t, method, **options):
        return qtm.observe(model, "neel", t, "Z", method=method, **options)

    return [
        ("`mps`, <σᶻ>, open, t = 0.3", "L", (50, 500, 5000), lambda n: z(_open(n), 0.3, "mps")),
        ("`mps`, <σᶻ>, open, L = 50", "times", (10, 100, 1000), lambda n: z(_open(50), np.linspace(0, 0.3, n), "mps")),
        ("`mps`, G, open, t = 0.3", "L", (50, 500, 5000), _return_by_rows),
        ("`mps`, <σᶻ>, 5 steps", "L", (50, 500, 5000), lambda n: z(_open(n).trotter(0.1), 0.5, "mps")),
        (
            "`exact`, <σᶻ>, open, L = 16",
            "times",
            (30, 300, 3000),
            lambda n: z(_open(16), np.linspace(0, 2, n), "exact"),
        ),
        ("`exact`, G, fSim, L = 16", "cycles", (10, 100, 1000), _fsim_return),
        ("`free`, <σᶻ>, open", "L", (10**3, 10**4, 10**5), lambda n: z(_open(n, 0), 1, "free")),
    ]


def _equilibria():
    def thermal(chain, temperature, method):
        return qtm.thermodynamics(chain, temperature, method=method)

    return [
        ("`mps`, thermodynamics, open, T = 10", "L", (10, 100, 1000), lambda n: thermal(_open(n), 10, "mps")),
        ("`bethe`, thermodynamics, L = ∞", "T", (4, 0.4, 0.04), lambda T: thermal(qtm.Chain(np.inf, 1), T, "bethe")),
        ("`bethe`, ground energy, open", "L", (20, 200, 2000), lambda n: qtm.ground_energy(_open(n), method="bethe")),
    ]


def _levels():
    def exact(length, count):
        return qtm.spectrum(_open(length), count=count, magnons=length // 2, method="exact")

    def dimerised(length):
        chain = qtm.Chain(length, 1, boundary="open", coupling=np.resize([1, 0.3], length - 1))
        return qtm.ground_energy(chain, magnons=length // 2, method="mps", atol=1e-6 * length)

    def free(length, count):
        return qtm.spectrum(_open(length, 0), count=count, method="free")

    return [
        ("`exact`, 4 levels, open, half filling", "L", (12, 16, 20), lambda n: exact(n, 4)),
        ("`exact`, levels, open, L = 14", "count", (2, 20, 200), lambda n: exact(14, n)),
        ("`free`, 10 levels, open", "L", (10**3, 10**4, 10**5), lambda n: free(n, 10)),
        ("`free`, levels, open, L = 100", "count", (10**3, 10**4, 10**5), lambda n: free(100, n)),
        ("`mps`, ground energy to 1e-6 a site, open, J = 1, 0.3, …", "L", (4, 40, 400), dimerised),
    ]


def _states_and_quantities():
    def by_rows(state, what):
        return lambda length: qtm.observe(_open(length), state, 0.2, what, method="mps", atol=1e-6)

    def folded(count):
        circuit = qtm.Chain(np.inf, 0.5).trotter(0.2, order=1)
        return qtm.observe(circuit, "neel", 1.2, "Z", sites=range(count), method="folded", atol=1e-2)

    return [
        ("`mps`, <σᶻ> from `dimer`, open, t = 0.2", "L", (20, 200, 2000), by_rows("dimer", "Z")),
        ("`mps`, <σˣ> from a helix, open, t = 0.2", "L", (20, 200, 2000), by_rows("helix:1,0.7", "X")),
        ("`mps`, `entropies`, open, t = 0.2", "L", (20, 200, 2000), by_rows("neel", "entropies")),
        (
            "`exact`, <σᶻ> at t = ∞, m = 1, open",
            "L",
            (10, 100, 1000),
            lambda n: qtm.observe(_open(n), [3], np.inf, "Z"),
        ),
        ("`folded`, <σᶻ>, 6 steps", "sites", (10, 100, 1000), folded),
    ]


def _correlations():
    def at_zero(count):
        return qtm.correlation(_open(14), "Z", "Z7", np.linspace(0, 2, count), temperature=0, method="exact")

    def by_rows(length):
        return qtm.correlation(_open(length), "Z", f"Z{length // 2}", 0.3, method="mps", atol=1e-6)

    def dynamic(count):
        q, omega = np.linspace(0, np.pi, count), np.linspace(0, 8, 100)
        return qtm.structure_factor(qtm.Chain(12, 1), q, omega, temperature=0, width=1, method="exact")

    def static(length):
        return qtm.structure_factor(_open(length), np.pi, temperature=10, method="mps")

    return [
        ("`exact`, <Z(t) Z7> at T = 0, open, L = 14", "times", (30, 300, 3000), at_zero),
        ("`mps`, <Z(0.3) Z> at T = ∞, open", "L", (20, 200, 2000), by_rows),
        ("`exact`, S(q, ω) at T = 0 for 100 ω, L = 12", "q", (100, 1000, 10000), dynamic),
        ("`mps`, S(π) at T = 10 from L² pairs, open", "L", (4, 12, 40), static),
    ]


def growth():
    """## Growth

    Warm time, and in brackets the peak of the memory that the call allocates. Few magnons have Δ = 0.5, and Néel
    states Δ = 1; t = 1 and L = 1000 unless stated.
    """
    g, lattice = qtm.propagator, qtm.lattice_propagator
    with tempfile.TemporaryDirectory() as folder:
        jobs = [
            ("`fbasis`, m = 3", "L", (100, 10**4, 10**6), lambda n: g(*_few(3, n), 1, method="fbasis")),
            ("`fbasis`", "m", (2, 3, 4), lambda m: g(*_few(m), 1, method="fbasis")),
            ("`fbasis`, m = 2", "t", (0.5, 2, 8), lambda t: g(*_few(2), t, method="fbasis")),
            (
                "`fbasis`, m = 2, uniform",
                "N",
                (12, 40, 120),
                lambda n: lattice(*_few(2), 1, trotter=n, method="fbasis"),
            ),
            ("`contour`", "m", (2, 3, 4), lambda m: g(*_few(m), 1 if m < 4 else 0.5, method="contour")),
            ("`contour`, m = 2", "t", (1, 10, 100), lambda t: g(*_few(2), t, method="contour")),
            ("`exact`, m = 3", "t", (1, 4, 16), lambda t: g(*_few(3), t, method="exact")),
            ("`exact`, Néel", "L", (16, 20, 24), lambda n: g(*_neel(n), 1, method="exact")),
            (
                "`transfer`, Néel, rtol 1e-6",
                "L",
                (1000, 10**5, 10**6),
                lambda n: g(*_neel(n), 1, method="transfer", rtol=1e-6),
            ),
            ("`transfer`, Néel, Padé", "N", (6, 8, 10), lambda n: lattice(*_neel(1000), 1, trotter=n, schedule="pade")),
            ("100 digits, m = 2", "L", (12, 100, 10**6), lambda n: qtm.precise_propagator(*_few(2, n), 1, digits=100)),
            *_quenches(),
            *_states_and_quantities(),
            *_equilibria(),
            *_levels(),
            *_correlations(),
            ("`verify`", "rows", (10**4, 10**5, 10**6), lambda count: _verify_rows(folder, count)),
        ]
        return table(("Job", "Small", "Middle", "Large"), [_row(*job) for job in jobs])


def _row(name, key, sizes, job):
    # The loading of kernels must not count as the memory of the smallest job.
    job(sizes[0])
    return [name, *(_cell(key, x, job) for x in sizes)]


def _cell(key, value, job):
    if key == "rows":
        return f"{value} rows: {seconds(timed(lambda: job(value), 0.1)[0])}"
    forget_results()
    tracemalloc.start()
    job(value)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    elapsed, _ = timed(lambda: job(value), 0.2, warm=False, before=forget_results)
    return f"{key} = {value}: {seconds(elapsed)} ({size(peak)})"


def reach():
    """## The reach of `transfer`

    The longest time, in steps of 0.25, at which the Néel return amplitude on 1000 sites met the tolerance with
    `Limits(seconds=8)`, and the time that it took. In brackets, and not run: the longest that 600 s and 8 GB admit.
    """

    def longest(delta, rtol, limits):
        for t in np.arange(0.25, 10, 0.25):
            try:
                chain, state, _ = _neel(1000, delta)
                Loschmidt(
                    chain=chain, state=state, time=t, rtol=rtol, method="transfer", budget=Budget(limits)
                ).seconds()
            except qtm.LimitError:
                return t - 0.25

    def cell(delta, rtol):
        limits = qtm.Limits(seconds=8)
        for t in np.arange(longest(delta, rtol, limits), 0, -0.25):
            try:
                elapsed, _ = timed(
                    lambda t=t: qtm.propagator(*_neel(1000, delta), t, method="transfer", rtol=rtol, limits=limits),
                    budget=0,
                    warm=False,
                )
            except (qtm.AccuracyError, qtm.LimitError):
                continue
            return f"{t:g} in {seconds(elapsed)} ({longest(delta, rtol, qtm.Limits(8e9)):g})"
        return "none"

    tolerances = (1e-3, 1e-6, 1e-10)
    return table(
        ("Δ", *(f"rtol {x:g}" for x in tolerances)),
        [[delta, *(cell(delta, x) for x in tolerances)] for delta in (0, 0.5, 1, 2)],
    )


def start():
    """## The command

    Whole processes. A cold one compiles the kernels that it uses, and a warm one is the best of several.
    """
    lines = (
        "--help",
        "converge --length 12 --delta 0.5 --initial 3,5 --final 4,8 --time 1",
        "loschmidt --length 1000 --delta 1 --state neel --time 0:1:21 --plot echo.png",
    )
    # As installing does, and as it has done for Numba.
    compileall.compile_dir(Path(qtm.__file__).parent, quiet=1)
    bare = timed(partial(subprocess.run, [sys.executable, "-c", "import numba"], check=True), budget=2)[0]
    rows = [('`python -c "import numba"`', "", seconds(bare), "1×")]
    for line in lines:
        cold, warm = command(line, cold=True), timed(partial(command, line), budget=5)[0]
        rows.append((f"`qtm {line}`", seconds(cold), seconds(warm), ratio(warm, bare)))
    return table(("Command", "Cold", "Warm", "Warm, over the first row"), rows)
