"""What the name of a column says that it holds, in a table of temperatures, or one of energies and gaps."""

import re

from qtm.formats import cells
from qtm.formats.headings import SETTINGS, Heading, Vocabulary, match, setting

_BAR = "(?:err|errors?|std|stderr|sem)"
# Against names in lower case, with only letters and digits left.
_THERMAL = {
    "t": "t|ts|temps?|temperatures?|kt|kbt|tj",
    "beta": "betas?|β|betaj|βj|1t|inverset(?:emp|emperatures?)?",
    "free_energy": "f|freeenergy",
    "log_z": "l(?:og|n)z",
    "energy": "e|u|(?:internal)?energy",
    "entropy": "s|entropy",
    "specific_heat": "c|cv|specificheat|heatcapacity",
    "magnetization": "m|mz|mag|magneti[sz]ation",
    "susceptibility": "chi|χ|sus|susc|susceptibility",
    "error": _BAR,
}
# "energy" is a ground energy if it stands alone.
_LEVELS = {
    "ground_energy": "(?:ground(?:state)?|gs|dmrg|lowest)(?:energy|energies|e)|(?:e|energy)(?:0|gs|ground|min|dmrg)",
    "gap": "(?:energy|spectral)?gaps?",
    "level": "(?:energy)?levels?|eigen(?:values?|energy|energies)|eigvals|evals|eigs|spectrum",
    "energy": "e|es|energy|energies",
}
_PER = re.compile(r"(.+?)\s*(?:/\s*|[ _]?per[ _]?)(l|n|sites?|spin|bonds?)")


def _of_temperatures(plain: str) -> Heading:
    """A suffix such as "per site", "/L" or "(T)" is passed over. A modulus is another quantity."""
    if plain in ("value", "quantity"):
        return Heading("re" if plain == "value" else plain)
    if "|" in plain:
        return Heading()
    factor, _, plain = plain.rpartition("*")
    bare = re.sub(r"(?<=\w)\s*(?:\(t\)|\[.*\]|/\s*[ln]$|[ _]?per[ _]?(?:site|spin)$|[ _]density$)", "", plain)
    found = match(_THERMAL, bare) or setting(bare)
    size = (cells.number(factor or "1") or 0).real * (-1 if plain.strip().startswith("-") else 1)
    if found in ("", "t", "beta", "error", *SETTINGS) or not size:
        return Heading(found) if size == 1 else Heading()
    return Heading("observable", found, factor=size)


def _of_levels(name: str) -> Heading:
    plain = re.sub(r" [(\[]j[)\]]$", "", name)
    if (other := _of_temperatures(name)).role in ("t", "beta", "re", "quantity", "error"):
        return other
    if (per := _PER.fullmatch(plain)) and _of_levels(per[1]).quantity in ("ground_energy", "energy"):
        return Heading("observable", "ground_energy/bond" if per[2].startswith("bond") else "ground_energy/site")
    letters = "" if re.search(r"[|^*/-]", plain) else re.sub(r"[\W_]", "", plain)
    if found := match(_LEVELS, letters):
        return Heading("observable", found)
    if numbered := re.fullmatch(r"(?:e|energy|level)(\d{1,9})", letters):
        return Heading("observable", "level", int(numbered[1]))
    # A column "time" is most often that of the run, and so does not make the table one of a quench.
    more = {"magnons": "magnons", "ndown": "magnons", "h": "field", "time": "t_im"}
    return Heading(more.get(letters) or setting(letters))


TEMPERATURES = Vocabulary(
    "temperature",
    _of_temperatures,
    _BAR,
    ("free_energy", "energy", "entropy", "specific_heat", "magnetization", "susceptibility"),
    "Name them in order with --columns, from T, beta, free_energy, energy, entropy, specific_heat, magnetization, "
    "susceptibility, log_z, delta, length, coupling, field, error and skip",
)
LEVELS = Vocabulary(
    "row",
    _of_levels,
    _BAR,
    ("ground_energy", "gap", "level"),
    "Name them in order with --columns, from ground_energy, gap, level, delta, length, coupling, field, magnons, "
    "error and skip",
)
