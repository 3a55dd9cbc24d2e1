"""The states whose names hold numbers or need work: "helix:…", "product:…" and "ground"."""

import math
from dataclasses import replace
from typing import Any

from qtm.formats import chains, notation
from qtm.model import blocks
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.model.states import InitialState, StateLike, polarised
from qtm.solve.equilibrium import real_array
from qtm.solve.ground_states import GroundState

_CHANGES = (*chains.LISTS, "magnons")


def is_ground(state: object) -> bool:
    return isinstance(state, str) and state.partition(":")[0].strip().lower() == "ground"


def stand_in(length: int) -> InitialState:
    """For a ground state that is not yet known: it is no basis state either, and costs nothing."""
    return InitialState(length, sectors=polarised(length).components())


def resolved(
    model: Chain | Circuit, state: StateLike, name: str, budget: Budget, method: str = "auto", atol: float = 1e-12
) -> StateLike:
    """Any other state is left as it is. atol: for the 2-norm of the error of a ground state."""
    kind, _, rest = (part.strip() for part in state.partition(":")) if isinstance(state, str) else ("", "", "")
    if kind.lower() == "helix":
        if len(angles := notation.items(rest)) != 2:
            raise InputError(f"a helix takes its tilt and its wave number, as in helix:pi/2,0.7, not {state!r}")
        theta, q = real_array("each angle of a helix", [notation.number("each angle of a helix", x) for x in angles])
        return InitialState(model.length, tensors=blocks.helix(theta, q, model.length, name))
    if kind.lower() == "product":
        entries = (notation.items(block) for block in rest.split(";"))
        return blocks.product([[notation.number("each entry of a block", x) for x in block] for block in entries])
    if not is_ground(state):
        return state
    chain, magnons = _changed(model, rest)
    task = GroundState(chain=chain, magnons=magnons, method=method, atol=atol, budget=budget)
    return task.as_part().outcome.details["states"][0]


def resolved_pair(
    model: Chain | Circuit,
    initial: StateLike,
    final: StateLike,
    budget: Budget,
    method: str = "auto",
    atol: float = 1e-12,
) -> tuple[StateLike, StateLike]:
    """One that stands for both is resolved once."""
    first = resolved(model, initial, "initial", budget, method, atol)
    is_same = final is initial or isinstance(final, str) and isinstance(initial, str) and final == initial
    return first, first if is_same else resolved(model, final, "final", budget, method, atol)


def _changed(model: Chain | Circuit, text: str) -> tuple[Chain, int | None]:
    if isinstance(model, Circuit) and model.angles is not None:
        raise InputError("an fSim circuit has no Hamiltonian, and so no ground state. Give qtm.ground_state of a chain")
    if model.length == math.inf:
        raise InputError("the state 'ground' needs a finite length")
    changes: dict[str, Any] = {}
    for part in text.split(":") if text else ():
        key, equals, value = (own.strip() for own in part.partition("="))
        if not equals or key.lower() not in _CHANGES or key.lower() in changes:
            raise InputError(
                f"'ground' can change each of {', '.join(_CHANGES)} once, as in ground:delta=2, not {part!r}"
            )
        changes[key.lower()] = (
            notation.integer(key, value) if key.lower() == "magnons" else chains.one_or_each(key, value)
        )
    magnons = changes.pop("magnons", None)
    return replace(model.chain if isinstance(model, Circuit) else model, **changes), magnons
