"""Layers packed into the fewest sweeps, which go there and back in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from qtm.lattice.mps.circuits.gates import GateSweep, Pulse
from qtm.model.splitting import Part

RoundTrip = tuple[GateSweep, GateSweep]
_IDLE = GateSweep(Part.FIELD, ())


@dataclass(frozen=True)
class Repeated(Sequence[RoundTrip]):
    """A block so many times, and then the rest. A long evolution would not fit in a list."""

    block: list[RoundTrip]
    times: int
    rest: list[RoundTrip]

    def __len__(self) -> int:
        return len(self.block) * self.times + len(self.rest)

    def __getitem__(self, index: Any) -> Any:
        repeated = len(self.block) * self.times
        return self.block[index % len(self.block)] if index < repeated else self.rest[index - repeated]


def _merged(layers: Iterable[tuple[Part, Pulse]]) -> list[GateSweep]:
    """The field joins the sweep before it, and so does a brick layer on the same bonds."""
    sweeps: list[GateSweep] = []
    for part, pulse in layers:
        last = sweeps[-1] if sweeps else None
        if last is not None and part is Part.FIELD:
            sweeps[-1] = GateSweep(last.part, (*last.pulses, pulse))
        elif last is not None and not part.is_staircase and last.part in (part, Part.FIELD):
            sweeps[-1] = GateSweep(part, (*last.pulses, pulse))
        else:
            sweeps.append(GateSweep(part, (pulse,)))
    return sweeps


def round_trips(layers: Iterable[tuple[Part, Pulse]]) -> list[RoundTrip]:
    """A staircase waits for a sweep that goes its way."""
    sweeps: list[GateSweep] = []
    for sweep in _merged(layers):
        if sweep.part is (Part.RISING if len(sweeps) % 2 else Part.FALLING):
            sweeps.append(_IDLE)
        sweeps.append(sweep)
    if len(sweeps) % 2:
        sweeps.append(_IDLE)
    return list(zip(sweeps[::2], sweeps[1::2], strict=True))
