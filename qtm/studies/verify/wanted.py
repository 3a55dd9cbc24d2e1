"""Which quantities of `observe` or `thermodynamics` the rows of a series are."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.headings import COUNTED
from qtm.formats.series import Series
from qtm.model.errors import InputError
from qtm.studies.verify.setup import Setup


class Wanted(NamedTuple):
    """Each row of a series is `offset` + `sign` times an entry of one of these quantities of `observe`.

    which: the index of the name, for each row or for all. entries: the label of each row, if the quantity has an axis.
    """

    names: list[str]
    which: Any = 0
    entries: Any = None
    sign: int = 1
    offset: float = 0.0


def wanted_for(setup: Setup, series: Series, has_amplitude: bool) -> Wanted | None:
    """None for what comes from the amplitude."""
    name, labels, length = series.quantity, series.labels, setup.model.length
    if not series.is_observable:
        # `observe` normalises a superposition, which G beside it would not be. And it knows the infinite chain.
        is_special = length == math.inf or setup.initial and not setup.initial.is_basis_state and not has_amplitude
        name = {"rate": "rate", "probability": "echo"}.get(name, "") if is_special and setup.is_return else ""
        return Wanted([name]) if name else None
    is_sum = bool(re.search(r"\d ?[+-]|^energy-?\d", name))
    if setup.mirrored and name.startswith((*COUNTED, "renyi")) or is_sum and (setup.mirrored or setup.first_site):
        raise InputError(f"in {name!r} the sites count from 0 and from the left, so it cannot be checked with others")
    if setup.mirrored and labels is None and name.startswith("entropy"):
        return Wanted([f"entropy:{length - int(name.partition(':')[2] or length // 2)}"])
    if setup.mirrored and name == "staggered":
        return Wanted([name], sign=1 if length % 2 else -1)
    if labels is None:

        def relabelled(site: re.Match[str]) -> str:
            return str(setup.sites(np.array([int(site[0])]), length - 1)[0])

        return Wanted([re.sub(r"(?<=[xyzXYZ])-?\d+|(?<=S[+-])-?\d+", relabelled, name) if " " in name else name])
    if name.startswith(COUNTED):
        return Wanted([name], entries=labels)
    if name == "entropy":
        # The number of a bond is that of the site on its left. In a cell of the infinite chain it is that on its right.
        cuts, which = np.unique(setup.sites(labels, length - 2) + (0 if length == math.inf else 1), return_inverse=True)
        return Wanted([f"entropy:{cut}" for cut in cuts], which)
    if name in ("current", "entropies"):
        return Wanted(
            [name], entries=setup.sites(labels, length - 2), sign=-1 if setup.mirrored and name == "current" else 1
        )
    sites = setup.sites(labels, length - 1)
    # A fermion is a down spin.
    return Wanted(["Sz"], entries=sites, sign=-1, offset=0.5) if name == "density" else Wanted([name], entries=sites)
