"""Layers packed into the fewest sweeps, which go there and back in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from qtm.lattice.mps.circuits.gates import Pulse, Sweep
from qtm.model.splitting import Part

RoundTrip = tuple[Sweep, Sweep]
_IDLE = Sweep(Part.FIELD, ())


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
