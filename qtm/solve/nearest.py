"""For a request that is past the limits: the nearest ones that are not."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError, LimitError, QtmError
from qtm.model.limits import Budget
from qtm.model.states import read_state
from qtm.numerics import deadline

_LOOSER = (1e-8, 1e-6, 1e-4, 1e-2)
_SHORTEST, _HOTTEST, _HALVINGS = 1e-12, 1e12, 10
# For the whole search. On a long chain even planning is slow, and a refusal has to come soon.
_SECONDS = 3.0

# Whether the request is within the limits, with one of its parts replaced by this value.
Works = Callable[[Any], bool]


@contextmanager
def offering(
    budget: Budget, seconds: Callable[..., float], step: complex | None = None, **parts: Any
) -> Iterator[None]:
    """A refusal inside begins with how far each part would have to yield, if that alone would do.

    parts: of the request, from t, temperature, magnons, length and atol. step: of a circuit.
    seconds: takes those parts by name, and gives the estimate or LimitError.
    """
    try:
        yield
    except LimitError as error:
        end = deadline.clock.now() + _SECONDS

        def works(**changed: Any) -> bool:
            try:
                return deadline.clock.now() < end and seconds(**parts | changed) < budget.limits.seconds
            except (QtmError, MemoryError):
                return False

        def offer(name: str) -> str | None:
            def with_part(value: Any) -> bool:
                return works(**{name: value})

            return _times(parts[name], step, with_part) if name == "t" else _OFFERS[name](parts[name], with_part)

        with deadline.until(end):
            offers = [] if works() else [text for name in parts if (text := offer(name))]
        if not offers:
            raise
        raise LimitError(f"try {', or '.join(offers)}.\nAs asked, {error}") from None


def advised(
    times: np.ndarray,
    step: complex | None,
    tolerance: float,
    budget: Budget,
    seconds: Callable[[np.ndarray, float], float],
) -> AbstractContextManager[None]:
    """`offering`, where only the times and the tolerance can yield."""
    return offering(budget, lambda t, atol: seconds(t, atol), step, t=times, atol=tolerance)


def _times(times: np.ndarray, step: complex | None, works: Works) -> str | None:
    """As many times as were asked for, in a shorter span. Failing that, fewer of them."""
    last = float(np.abs(times).max(initial=0.0))

    def rounded(size: float) -> float:
        return math.floor(size / abs(step) + 1e-9) * abs(step) if step else _two_digits(size)

    def squeezed(size: float) -> np.ndarray:
        return np.round((times * (size / last) / step).real) * step if step else times * (size / last)

    def latest(count: float) -> np.ndarray:
        return np.ravel(times)[np.argsort(np.abs(times), axis=None)[-int(count) :]]

    if not last:
        return None
    if times.size > 1 and works(latest(1)) and (count := _largest(1, times.size, _whole, lambda n: works(latest(n)))):
        return f"a list of up to about {count:.0f} times"
    least = abs(step) if step else max(_SHORTEST * last, 1e-100)
    reach = _largest(least, max(last, least), rounded, lambda size: works(squeezed(size)))
    return f"|t| up to about {reach:.12g}" if 0 < reach < last else None


def _temperatures(given: Any, works: Works) -> str | None:
    """All of them, raised by one factor. Failing that, fewer of them."""
    least = float(np.min(given)) if np.size(given) else math.inf
    if least == math.inf:
        return None
    ascending = np.sort(given, axis=None)
    if np.size(given) > 1 and works(ascending[:1]):
        count = _largest(1, given.size, _whole, lambda n: works(ascending[: int(n)]))
        return f"a list of up to about {count:.0f} temperatures" if count else None

    def rounded(beta: float) -> float:
        return 1 / _two_digits(1 / beta)

    beta = _largest(1 / (_HOTTEST * least), 1 / least, rounded, lambda beta: works(given / (least * beta)))
    return f"T down to about {1 / beta:.12g}" if beta else None


def _length(length: Any, works: Works) -> str | None:
    """Even, as a brickwork needs on a ring."""
    if length == math.inf:
        return None
    found = _largest(2, length, lambda size: _whole(size / 2) * 2, lambda size: works(int(size)))
    offers = [f"L up to about {found:.0f}"] if found else []
    return ", or ".join(offers + ["the infinite chain"] * works(math.inf)) or None


def _magnons(magnons: int, works: Works) -> str | None:
    found = _largest(1, max(magnons, 1), _whole, lambda count: works(int(count)))
    return f"a sector of up to about {found:.0f} magnons" if found else None


def _tolerance(atol: float, works: Works) -> str | None:
    return next((f"a tolerance of {looser:g}" for looser in _LOOSER if looser > atol and works(looser)), None)


_OFFERS: dict[str, Callable[[Any, Works], str | None]] = {
    "temperature": _temperatures,
    "length": _length,
    "magnons": _magnons,
    "atol": _tolerance,
}


def _largest(low: float, high: float, rounded: Callable[[float], float], works: Works) -> float:
    """By halving in the logarithm. What it gives was seen to work; 0 if nothing was."""
    tried: dict[float, bool] = {}
    for _ in range(_HALVINGS):
        middle = math.sqrt(low) * math.sqrt(high)
        if (size := rounded(middle)) not in tried:
            tried[size] = works(size)
        low, high = (middle, high) if tried[size] else (low, middle)
    return max((size for size, has_worked in tried.items() if has_worked), default=0.0)


def _two_digits(size: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return math.floor(size / unit + 1e-9) * unit


def _whole(size: float) -> float:
    return max(math.floor(_two_digits(size) + 1e-9), 1)


def shortened(model: Any, length: Any) -> Any:
    """The chain or circuit on its first sites, or without its ends if the length is infinite."""
    if length == model.length:
        return model
    if isinstance(model, Circuit):
        return replace(model, chain=shortened(model.chain, length))
    chain: Chain = model
    if length == math.inf:
        return replace(chain, length=length, boundary="periodic")
    lists = {name: own for name in ("delta", "coupling", "field") if isinstance(own := getattr(chain, name), tuple)}
    cut: dict[str, Any] = {name: own[: len(own) - (chain.length - length)] for name, own in lists.items()}
    return replace(chain, length=length, **cut)


def stand_in(state: Any, own_length: Any, length: Any) -> Any:
    """For a basis state on a shorter chain: the same share of magnons, evenly spread, which costs the most."""
    if length == own_length:
        return state
    sites = read_state(own_length, state)
    if length == math.inf or not isinstance(sites, np.ndarray):
        raise InputError("this state has no stand-in on that chain")
    count = math.ceil(len(sites) * length / own_length)
    return np.unique(np.linspace(0, length, count, endpoint=False).astype(np.int64))


def wrapped(quantity: str, length: Any) -> str:
    """With its sites moved onto a chain of this length."""
    return quantity if length == math.inf else re.sub(r"\d+", lambda site: str(int(site[0]) % length), quantity)
