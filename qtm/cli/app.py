"""The commands and their flags. Each imports its work only when it runs."""

import functools
import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import asdict, is_dataclass
from typing import Annotated, Any

from cyclopts import App, Group, Parameter

import qtm
from qtm.cli.options import (
    Atol,
    ChainOptions,
    CircuitOptions,
    DataOptions,
    Final,
    First,
    Initial,
    LimitOptions,
    Method,
    Order,
    OutputOptions,
    Pattern,
    ReturnState,
    SectorOptions,
    Sites,
    Times,
    ToleranceOptions,
    What,
    option,
    whole,
)

app = App(
    name="qtm",
    help="Dynamics and thermodynamics of the XXZ spin chain, with honest errors.",
    version=qtm.__version__,
    help_format="plaintext",
    help_formatter="plain",
    suppress_keyboard_interrupt=False,
    default_parameter=Parameter(negative=()),
)
# The panels of a command's help take twice as long to draw as the plain list of commands.
_command = functools.partial(app.command, help_formatter="default")
_DYNAMICS, _EQUILIBRIUM, _STUDIES = (
    Group(name, sort_key=key) for key, name in enumerate(("Dynamics", "Equilibrium", "Checks and studies"))
)
app["--help"].group = app["--version"].group = Group("Options", sort_key=3)
_CHAIN, _TOLERANCE, _LIMITS, _OUTPUT = ChainOptions(), ToleranceOptions(), LimitOptions(), OutputOptions()
_CIRCUIT, _DATA, _SECTOR = CircuitOptions(), DataOptions(), SectorOptions()
_COLUMNS = (
    "In order, from t, t_im, site, re, im, g, prob, rate, density, error, skip and the quantities of observe. Sz takes "
    "a column for each site, 2*rate holds twice the rate, and Sz=mz names an array. With no state: T or beta, and the "
    "quantities of thermal; or ground_energy, gap and level. With --a and --b: correlation. Settings that vary from "
    "row to row: delta, length, coupling, field, magnons and shots."
)


def _shared(*, chain: ChainOptions = _CHAIN, output: OutputOptions = _OUTPUT, limits: LimitOptions = _LIMITS) -> None:
    """The flags of every `Job`."""


def _declares(work: str, group: Group, sort_key: float) -> Callable[[Callable[..., None]], None]:
    """A command with the name, the help and the flags of the decorated function, and with the `_shared` flags.

    work: the module:function in qtm.cli that does it. That takes a `Job`, and the other flags by their names.
    """

    def register(declared: Callable[..., None]) -> None:
        parameters = {**inspect.signature(_shared).parameters, **inspect.signature(declared).parameters}

        def run(**given: Any) -> int:
            from qtm.cli.job import Job

            flags = {name: given.get(name, parameter.default) for name, parameter in parameters.items()}
            job = Job(declared.__name__, *(flags.pop(name, None) for name in ("chain", "output", "limits", "circuit")))
            for name in ("sector", "tolerance"):
                if is_dataclass(flags.get(name)):
                    flags |= asdict(flags.pop(name))
            return int(pkgutil.resolve_name(f"qtm.cli.{work}")(job, **flags))

        vars(run)["__signature__"] = inspect.Signature(list(parameters.values()))
        _command(functools.wraps(declared)(run), group=group, sort_key=sort_key)

    return register


@_declares("converge:run", _STUDIES, 10)
def converge(
    *,
    initial: Annotated[Initial, Parameter(alias="--state")],
    final: Annotated[str | None, option("The final state; by default the initial one.")] = None,
    time: Annotated[str, option("One real or complex time.")],
    trotter: Annotated[str | None, option("Trotter numbers, such as 8,16,32,64.")] = None,
    schedule: Annotated[str | None, option("uniform, taylor or pade; by default uniform and the faster other.")] = None,
    method: Annotated[str, option("For the lattices: auto, fbasis, transfer, network or contour.")] = "auto",
) -> None:
    """Extrapolate the lattice in the Trotter number, and check its limit."""


@_declares("propagator:run", _DYNAMICS, 1)
def propagator(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    initial: Initial,
    final: Final,
    time: Times,
    method: Method = "auto",
    digits: Annotated[int | None, whole("This many significant digits, with decimals read exactly.")] = None,
    tolerance: ToleranceOptions = _TOLERANCE,
) -> None:
    """Print amplitudes."""


@_declares("task:run", _DYNAMICS, 2)
def loschmidt(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    state: ReturnState,
    time: Times,
    method: Method = "auto",
    tolerance: ToleranceOptions = _TOLERANCE,
) -> None:
    """Print return amplitudes, and their rate -(2/L) Re log G."""


@_declares("task:run", _DYNAMICS, 0)
def observe(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    state: ReturnState,
    time: Times,
    what: What,
    sites: Sites = None,
    method: Annotated[
        str, option("auto, exact, mps, free or folded; for echo and rate, any of propagator's.")
    ] = "auto",
    atol: Atol = "1e-8",
) -> None:
    """Print observables after a quench."""


@_declares("trotter:run", _STUDIES, 9)
def trotter(
    *,
    state: ReturnState,
    time: Times,
    what: What,
    sites: Sites = None,
    steps: Annotated[str | None, option("Step sizes, such as 0.1,0.05; by default six.", alias="--step")] = None,
    order: Annotated[Order, Parameter(show_default=False)] = 2,
    pattern: Pattern = "brickwork",
    first: First = "even",
    tolerance: Annotated[str | None, option("Find the largest step whose error is within this.")] = None,
    method: Annotated[str, option("auto, exact or mps.")] = "auto",
    atol: Annotated[str | None, option("Of each run; by default a hundredth of the tolerance, or 1e-9.")] = None,
) -> None:
    """Print the error of a Trotter splitting against its step."""


@_declares("states:profile", _DYNAMICS, 3)
def profile(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    initial: Annotated[Initial, Parameter(alias="--state")],
    time: Times,
    method: Annotated[str, option("auto, exact, mps or free.")] = "auto",
    atol: Atol = "1e-8",
) -> None:
    """Print the magnetisation of each site over time."""


@_declares("crosscheck:run", _STUDIES, 11)
def crosscheck(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    initial: Annotated[str | None, option("The initial state, as for propagator.", alias="--state")] = None,
    final: Annotated[str | None, option("The final state; by default the initial one.")] = None,
    time: Annotated[str | None, option("The times, as for propagator.")] = None,
    what: Annotated[str | None, option("Quantities as for observe, or ground_energy or spectrum.")] = None,
    sites: Sites = None,
    temperature: Annotated[
        str | None, option("With no state: compare thermal, or with --a and --b correlation.")
    ] = None,
    a: Annotated[str | None, option("As for correlation.")] = None,
    b: Annotated[str | None, option("As for correlation.")] = None,
    count: Annotated[int | None, whole("With --what spectrum: as for that command.")] = None,
    near: Annotated[str | None, option("As for spectrum.")] = None,
    sector: SectorOptions = _SECTOR,
    methods: Annotated[str | None, option("Such as fbasis,exact; by default all that are quick enough.")] = None,
    random: Annotated[int | None, whole("In place of one problem, this many random ones, from --seed.")] = None,
    tolerance: ToleranceOptions = _TOLERANCE,
) -> None:
    """Compute one problem, or random ones, by every method."""


@_declares("task:run", _EQUILIBRIUM, 4)
def thermal(
    *,
    temperature: Annotated[str, option("Above zero: a number, a list with commas, or start:stop:count.")],
    what: Annotated[str | None, option("Some of the six, such as energy,specific_heat; by default all.")] = None,
    method: Annotated[str, option("auto, transfer, bethe, mps, exact or free.")] = "auto",
    atol: Atol = "1e-8",
) -> None:
    """Print six thermodynamic quantities per site."""


@_declares("task:run", _EQUILIBRIUM, 5)
def ground(
    *,
    magnons: Annotated[int | None, whole("The number of down spins; by default that of the least energy.")] = None,
    method: Annotated[str, option("auto, bethe, exact, free or mps.")] = "auto",
    atol: Atol = "1e-8",
    output: DataOptions = _DATA,
) -> None:
    """Print the ground energy."""


@_declares("task:run", _EQUILIBRIUM, 5.5)
def spectrum(
    *,
    count: Annotated[int | None, whole("The lowest so many levels; by default all.")] = None,
    near: Annotated[str | None, option("Take the levels nearest to this energy, or to the middle.")] = None,
    sector: SectorOptions = _SECTOR,
    method: Annotated[str, option("auto, exact, free, bethe or mps.")] = "auto",
    atol: Atol = "1e-8",
) -> None:
    """Print levels, their gap and their mean spacing ratio."""


@_declares("task:run", _EQUILIBRIUM, 6)
def correlation(
    *,
    circuit: CircuitOptions = _CIRCUIT,
    a: Annotated[str, option("At time t: a product such as 'S+2 S-3', a sum of them, or Z or current for each place.")],
    b: Annotated[str, option("The product or sum at time 0.")],
    time: Annotated[str, option("A real number, a list with commas, or start:stop:count.")],
    temperature: Annotated[str, option("One number: 0 for the ground state, up to inf.")] = "inf",
    sites: Sites = None,
    method: Annotated[str, option("auto, exact or mps.")] = "auto",
    atol: Atol = "1e-8",
) -> None:
    """Print the correlation <A(t) B>."""


@_declares("task:run", _EQUILIBRIUM, 6.5)
def structure(
    *,
    q: Annotated[str, option("Wave numbers: a number, a list with commas, or start:stop:count, as in 0:pi:25.")],
    temperature: Annotated[str, option("One number: 0 for the ground state, up to inf.")],
    omega: Annotated[str | None, option("Frequencies, in the same way. Without them it is the static S(q).")] = None,
    width: Annotated[str | None, option("Of the Gaussian that broadens each line.")] = None,
    operator: Annotated[str, option("Such as Sz, Sx or S-.")] = "Sz",
    method: Annotated[str, option("auto, exact or mps.")] = "auto",
    atol: Atol = "1e-4",
) -> None:
    """Print the structure factor S(q) or S(q, omega)."""


@_declares("states:bethe", _EQUILIBRIUM, 7)
def bethe(*, magnons: Annotated[int, whole("The number of down spins.")]) -> None:
    """Print all Bethe states of a sector."""


# A diagnosis prints flags to be added to the line, where they take the place of the earlier ones.
@_command(group=_STUDIES, sort_key=8, default_parameter=Parameter(allow_repeating=True))
def verify(
    *files: Annotated[str, Parameter(help="Tables of your results: text, logs, .npy, .npz, JSON, HDF5 or .mat.")],
    chain: ChainOptions = _CHAIN,
    circuit: CircuitOptions = _CIRCUIT,
    initial: Annotated[
        str | None, option("The initial state, as for propagator; none for a table of equilibrium.", alias="--state")
    ] = None,
    final: Annotated[str | None, option("The final state; by default the initial one.")] = None,
    a: Annotated[str | None, option("For a table of correlations: A, as for correlation.")] = None,
    b: Annotated[str | None, option("And B.")] = None,
    temperature: Annotated[str | None, option("Of the correlations; inf by default.")] = None,
    sector: SectorOptions = _SECTOR,
    shots: Annotated[int | None, whole("The measurements behind each value, which give its error bar.")] = None,
    tolerance: Annotated[str, option("The largest absolute deviation that passes.")] = "1e-6",
    columns: Annotated[str | None, option(_COLUMNS)] = None,
    time: Annotated[str | None, option("The times of a file that has none, as for propagator.")] = None,
    sites: Annotated[str | None, option("The sites of a profile's columns; by default all.")] = None,
    first_site: Annotated[int | None, whole("The number that the file gives to site 0.")] = None,
    mirrored: Annotated[bool, Parameter(help="The file counts its sites from the other end.")] = False,
    steps: Annotated[str | None, option("The step size of each file, to fit the order of convergence.")] = None,
    method: Method = "auto",
    max_file_size: Annotated[str, option("The largest file to read.", group="Limits")] = "250MB",
    output: OutputOptions = _OUTPUT,
    limits: LimitOptions = _LIMITS,
) -> int:
    """Check your own results, and name the mix-up if they are off."""
    from qtm.cli import job, verify

    settings: dict[str, Any] = {"tolerance": tolerance, "columns": columns, "steps": steps, "method": method}
    settings |= {"time": time, "sites": sites, "first_site": first_site, "mirrored": mirrored, "shots": shots}
    settings |= {"a": a, "b": b, "temperature": temperature, **asdict(sector)}
    work = job.Job("verify", chain, output, limits, circuit, reads=files)
    return verify.run(work, files, initial, final, max_file_size, settings)


@_command(group=_STUDIES, sort_key=12)
def sweep(
    study: Annotated[str, Parameter(help="A TOML file that lists the values.")],
    /,
    *,
    output: Annotated[str, Parameter(help="The folder for the points and results.csv. A sweep resumes from it.")],
    jobs: Annotated[int | None, whole("Local processes; by default one for each core.")] = None,
    scheduler: Annotated[
        str | None, Parameter(help="The address of a Dask scheduler, in place of local processes.")
    ] = None,
    max_points: Annotated[int, whole("The largest sweep to accept.", group="Limits")] = 100_000,
    limits: LimitOptions = _LIMITS,
) -> int:
    """Run the product of the values in a TOML file."""
    from qtm.cli import sweep

    return sweep.run(study, output, jobs, scheduler, max_points, limits)
