"""Chains and states as they are typed on the command line and in sweep files."""

import cmath
import math
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qtm.formats import cells, files, notation
from qtm.formats.lists import read_list
from qtm.formats.notation import short
from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import InputError, printable
from qtm.model.states import DOWN_MARKS, UP_MARKS, StateLike

KEYS = ("length", "delta", "twist", "flux", "boundary", "units", "coupling", "field", "seed")
CIRCUIT_KEYS = ("step", "order", "pattern", "first", "fsim")
STATES = ("initial", "final", "state")

# Those that may have a value for each bond or site.
LISTS = ("delta", "coupling", "field")
_MOST_RANDOM_SITES = 10**7

_TERM = re.compile(
    rf"\s*(?P<sign>[+-]?)\s*(?:(?P<factor>\([^()]*\)|{notation.REAL}[ij]?|[ij])\s*\*\s*)?"
    r"(?P<state>(?:(?<=\*)-)?(?:[^+*\s,()-]|,-?)+)\s*"
)


def model(given: Mapping[str, Any]) -> Chain | Circuit:
    """given: by the KEYS and the CIRCUIT_KEYS, with None for what was left out."""
    options = {key: given[key] for key in CIRCUIT_KEYS if given.get(key) is not None}
    if "fsim" in options:
        return _fsim(given)
    if options and "step" not in options:
        raise InputError(f"{next(iter(options))} belongs to a Trotter splitting; give its step too")
    return chain(given).trotter(notation.number("step", options.pop("step")), **options) if options else chain(given)


def _fsim(given: Mapping[str, Any]) -> Circuit:
    for key in (*KEYS, *CIRCUIT_KEYS):
        if given.get(key) is not None and key not in ("length", "boundary", "fsim"):
            raise InputError(f"fSim gates are set by their two angles alone; leave out {key}")
    angles = notation.items(str(given["fsim"]))
    if len(angles) != 2:
        raise InputError(f"fsim takes the two angles THETA,PHI in radians, not {reprlib.repr(given['fsim'])}")
    theta, phi = (notation.number("each angle of fsim", angle) for angle in angles)
    return Circuit.fsim(read_length(given["length"]), theta, phi, given.get("boundary") or "open")


def read_length(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    return math.inf if given.strip().lower() in ("inf", "∞") else notation.integer("length", given)


def chain(given: Mapping[str, Any], number: Callable[[str, Any], Any] = notation.number) -> Chain:
    """given: by the KEYS, with None for what was left out. number: reads each entry of the LISTS."""
    options = {key: given[key] for key in KEYS if given.get(key) is not None}
    if "flux" in options:
        if "twist" in options:
            raise InputError("give twist or flux, but not both: the twist is exp(i·flux)")
        if abs((angle := notation.number("flux", options.pop("flux"))).imag) > 200:
            raise InputError("the imaginary part of flux must be below 200 in size")
        options["twist"] = cmath.exp(1j * angle)
    options["twist"] = notation.number("twist", options.get("twist", 1))
    options["length"] = read_length(options["length"])
    drawn = _drawn(options)
    for key in filter(options.__contains__, LISTS):
        options[key] = drawn[key] if key in drawn else one_or_each(key, options[key], number)
    return Chain(**options)


def one_or_each(key: str, value: Any, number: Callable[[str, Any], Any] = notation.number) -> Any:
    listed = entries(value)
    return number(key, value) if listed is None else [number(f"each {key}", x) for x in listed]


def is_random(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower().startswith("random")


def _drawn(options: dict[str, Any]) -> dict[str, list[float]]:
    """Those of the LISTS that are random:W or random:a,b, in that order from one generator. It takes out the seed."""
    keys, seed = [key for key in LISTS if is_random(options.get(key))], options.pop("seed", None)
    if bool(keys) != (seed is not None):
        raise InputError(
            f"a random {keys[0]} needs a seed" if keys else "a seed needs something to draw, such as the field random:2"
        )
    if not keys:
        return {}
    seed = inputs.integer("seed", notation.integer("seed", seed) if isinstance(seed, str) else seed, least=0)
    sites = Chain(options["length"], 0, boundary=options.get("boundary", "periodic"))
    if sites.length > _MOST_RANDOM_SITES:
        raise InputError(f"a random chain needs a finite length, of up to {_MOST_RANDOM_SITES} sites")
    generator, counts = np.random.default_rng(seed), {key: bond_count(sites) for key in keys}
    counts["field"] = int(sites.length)
    return {key: generator.uniform(*_interval(key, options[key]), counts[key]).tolist() for key in keys}


def _interval(key: str, text: str) -> tuple[float, float]:
    kind, _, rest = text.partition(":")
    ends = [notation.number(f"each end of a random {key}", end) for end in notation.items(rest)]
    if kind.strip().lower() == "random" and len(ends) in (1, 2) and not any(end.imag for end in ends):
        low, high = ends[0].real * (-1 if len(ends) == 1 else 1), ends[-1].real
        if low <= high:
            return low, high
    raise InputError(f"a random {key} is random:W with W ≥ 0, or random:a,b with a ≤ b, not {reprlib.repr(text)}")


def entries(value: Any, folder: Path = Path()) -> list[Any] | None:
    """Those of a list with commas, or of an @file in that folder. None if the value is not a list."""
    if not isinstance(value, str):
        return None
    if value.startswith("@"):
        listed = read_list(folder / files.as_path(value[1:]))
        return listed.tolist() if isinstance(listed, np.ndarray) else list(map(_in_our_notation, listed))
    return notation.items(value) if "," in value or value.startswith("[") else None


def _in_our_notation(cell: str) -> Any:
    try:
        notation.number("a number", cell)
    except InputError:
        return cells.number(cell)
    return cell


def state(name: str, text: str, length: Any) -> StateLike:
    """A basis state, a sum of them such as "uudd - 0.5j*dduu", or the 2^L entries in an @file."""
    if text.startswith("@"):
        return _vector(name, files.as_path(text[1:]), length)
    word = text.strip().lower().replace("−", "-")
    if word.partition(":")[0].strip() in ("ground", "dimer", "helix", "product"):
        return text.strip()
    found = _basis_state(name, word, length)
    found = _sum(name, word, length) if found is None else found
    if found is None:
        raise InputError(
            f"{name} must be sites such as 3,5, or neel, wall:10, cell:uudd, uudduu, bits:001100, none, dimer, "
            "helix:1,0.5, ground, a sum such as "
            f"'ud - 0.5j*du', or @file, not {reprlib.repr(text)}"
        )
    return found


def _basis_state(name: str, word: str, length: Any) -> Any:
    """As the functions take it, and hashable. None if the word is no basis state."""
    kind, colon, rest = word.partition(":")
    if word in ("none", ""):
        return ()
    if word in ("neel", "néel", "wall") or set(word) <= set(DOWN_MARKS + UP_MARKS) - set("01"):
        return word
    if colon and not re.search(r"[+*\s]|.-", rest.strip().removeprefix("+")):
        if kind == "wall":
            return f"wall:{notation.integer(f'the wall of {name}', rest)}"
        return word if kind in ("bits", "cell") else None
    if re.fullmatch(r"0[01]+", word) or re.fullmatch(r"1[01]+", word) and len(word) == length:
        raise InputError(f"{name} looks like a string of spins; write it as bits:{word}")
    try:
        sites = notation.sites(name, word)
    except InputError:
        return None
    return sites if isinstance(sites, range) else tuple(sites)


def _sum(name: str, text: str, length: Any) -> dict[Any, complex] | None:
    # 3-5 is more likely meant as a range of sites than as a difference of two states.
    if "*" not in text and re.search(r"\d-\d", text):
        return None
    terms: dict[Any, complex] = {}
    end = 0
    while end < len(text):
        term = _TERM.match(text, end)
        if term is None or end and not term["sign"] or (key := _basis_state(name, term["state"], length)) is None:
            return None
        factor = notation.number(f"a coefficient of {name}", term["factor"] or "1")
        terms[key], end = terms.get(key, 0) + (-factor if term["sign"] == "-" else factor), term.end()
    return terms


def _vector(name: str, path: Path, length: Any) -> np.ndarray:
    listed = read_list(path)
    if length >= 40 or len(listed) != 2**length:
        raise InputError(f"{path} holds {len(listed)} numbers, but {name} as a vector needs 2^{length}")
    return listed if isinstance(listed, np.ndarray) else np.array(list(map(cells.number, listed)))


def state_text(sites: Iterable[int]) -> str:
    return ",".join(map(str, sites)) or "none"


def conditions(settings: Mapping[str, Any]) -> tuple[str, ...]:
    """The states, the temperature and the sector among the settings of a task, for a title."""
    names = dict.fromkeys(settings[key] for key in STATES if isinstance(settings.get(key), str))
    parts = [" → ".join(text if len(text) <= 40 else text[:39] + "…" for text in names)]
    if settings.get("temperature") is not None:
        parts.append(f"T = {short(complex(settings['temperature'])).replace('inf', '∞')}")
    parts += [f"{key} {settings[key]}" for key in ("momentum", "parity", "flip") if settings.get(key) is not None]
    return tuple(filter(None, parts))


def title(model: Chain | Circuit, more: Iterable[str] = ()) -> str:
    chain = model.chain if isinstance(model, Circuit) else model
    parts = ["L = ∞" if chain.length == math.inf else f"L = {chain.length}"] + ["open"] * (chain.boundary == "open")
    settings = ("Δ", chain.delta, None), ("κ", chain.twist, 1), ("J", chain.coupling, 1), ("h", chain.field, 0)
    for symbol, value, default in () if isinstance(model, Circuit) and model.angles else settings:
        if value != default:
            parts.append(f"{symbol} varies" if isinstance(value, tuple) else f"{symbol} = {short(complex(value))}")
    if chain.units != "pauli":
        parts.append(f"{chain.units} units")
    if isinstance(model, Circuit) and model.angles:
        parts.append(f"fSim({short(model.angles[0])}, {short(model.angles[1])})")
    elif isinstance(model, Circuit):
        parts.append(f"{model.pattern} of order {model.order} with step {notation.step_text(model.step)}")
    return printable(", ".join([*parts, *more]))
