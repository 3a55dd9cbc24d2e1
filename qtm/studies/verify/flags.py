"""The flags that turn the user's problem into the one that the data belong to."""

import math
import shlex
from typing import Any

import numpy as np

from qtm.formats import chains, notation
from qtm.model.chain import Circuit
from qtm.model.states import InitialState
from qtm.studies.verify.setup import Setup

_LONGEST_CELL, _LONGEST_STRING = 8, 64


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    return value if isinstance(value, str) else notation.number_text(value).removesuffix(".0")


def _state_text(initial: InitialState) -> str:
    if not initial.is_finite:
        return initial.notation
    state, length = initial.down_sites(), initial.length
    if length == math.inf or len(state) < 4:
        return chains.state_text(state.tolist())
    if state[-1] - state[0] == len(state) - 1:
        return f"{state[0]}..{state[-1]}"
    marks = "".join(np.where(np.isin(np.arange(length), state), "d", "u"))
    period = next((p for p in range(1, _LONGEST_CELL + 1) if marks[p:] == marks[:-p] and length >= 2 * p), 0)
    if period:
        return f"cell:{marks[:period]}"
    return marks if length <= _LONGEST_STRING else chains.state_text(state.tolist())


def _options(setup: Setup) -> dict[str, Any]:
    options = {
        name: getattr(setup.chain, name)
        for name in ("length", "units", "boundary", "delta", "twist", "coupling", "field")
    }
    if isinstance(setup.model, Circuit):
        options |= {name: getattr(setup.model, name) for name in ("step", "order", "pattern", "first")}
    options |= {"temperature": setup.correlated.temperature} if setup.correlated else {}
    return options | {"first-site": setup.first_site, "magnons": setup.sector.magnons}


def changes(given: Setup, found: Setup, columns: str | None) -> str:
    """They take the place of the flags of the same name. Nothing, if no flags can do it."""
    if found.is_distorted or found.sector.magnons is None and given.sector.magnons is not None:
        return ""
    before, words = {"pattern": "brickwork", "first": "even"} | _options(given), []
    for name, value in _options(found).items():
        if before.get(name) != value:
            words += [f"--{name}", notation.step_text(value) if name == "step" else _text(value)]
    for name, old, new in (("--initial", given.initial, found.initial), ("--final", given.final, found.final)):
        if old and new and not old.equals(new) and (name == "--initial" or not found.is_return):
            words += [name, _state_text(new)]
    if found.true_times:
        times = found.true_times[1]
        is_even = np.allclose(times, np.linspace(times[0], times[-1], len(times)), 1e-13, 0)
        words += [
            "--time",
            f"{times[0]:.14g}:{times[-1]:.14g}:{len(times)}" if is_even else ",".join(f"{t:.14g}" for t in times),
        ]
    if found.mirrored and not given.mirrored:
        words.append("--mirrored")
    return shlex.join([*words, *(["--columns", columns] if columns else [])])
