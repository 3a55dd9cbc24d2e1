"""Layers packed into the fewest sweeps, which go there and back in turn."""

from collections.abc import Iterable

from qtm.lattice.mps.circuits.gates import Pulse, Sweep
from qtm.model.splitting import Part

RoundTrip = tuple[Sweep, Sweep]
_IDLE = Sweep(Part.FIELD, ())


def _merged(layers: Iterable[tuple[Part, Pulse]]) -> list[Sweep]:
    """The field joins the sweep before it, and so does a brick layer on the same bonds."""
    sweeps: list[Sweep] = []
    for part, pulse in layers:
        last = sweeps[-1] if sweeps else None
        if last is not None and part is Part.FIELD:
            sweeps[-1] = Sweep(last.part, (*last.pulses, pulse))
        elif last is not None and not part.is_staircase and last.part in (part, Part.FIELD):
            sweeps[-1] = Sweep(part, (*last.pulses, pulse))
        else:
            sweeps.append(Sweep(part, (pulse,)))
    return sweeps


def round_trips(layers: Iterable[tuple[Part, Pulse]]) -> list[RoundTrip]:
    """A staircase waits for a sweep that goes its way."""
    sweeps: list[Sweep] = []
    for sweep in _merged(layers):
        if sweep.part is (Part.RISING if len(sweeps) % 2 else Part.FALLING):
            sweeps.append(_IDLE)
        sweeps.append(sweep)
    if len(sweeps) % 2:
        sweeps.append(_IDLE)
    return list(zip(sweeps[::2], sweeps[1::2], strict=True))
