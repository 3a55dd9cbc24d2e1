"""What the name of a column says that it holds, in a table of temperatures."""

import re
import unicodedata

from qtm.formats import cells
from qtm.formats.headings import SETTINGS, Heading, Vocabulary, setting

BAR = "(?:err|errors?|std|stderr|sem)"
# Against names in lower case, with only letters and digits left.
_NAMES = {
    "t": "t|ts|temps?|temperatures?|kt|kbt|tj",
    "beta": "betas?|β|betaj|βj|1t|inverset(?:emp|emperatures?)?",
    "free_energy": "f|freeenergy",
    "log_z": "l(?:og|n)z",
    "energy": "e|u|(?:internal)?energy",
    "entropy": "s|entropy",
    "specific_heat": "c|cv|specificheat|heatcapacity",
    "magnetization": "m|mz|mag|magneti[sz]ation",
    "susceptibility": "chi|χ|sus|susc|susceptibility",
    "error": BAR,
}


def heading(name: str) -> Heading:
    """A suffix such as "per site", "/L" or "(T)" is passed over. A modulus is another quantity."""
    plain = unicodedata.normalize("NFKC", name).replace("−", "-").lower().strip()
    named = re.fullmatch(rf"(.+?)[_ .]?{BAR}|{BAR}[_ .]?(.+)", plain)
    if named and (target := heading(named[1] or named[2])).role == "observable":
        return Heading("error", of=target._replace(factor=1.0))
    if plain in ("value", "quantity"):
        return Heading("re" if plain == "value" else plain)
    factor, _, plain = plain.rpartition("*")
    bare = re.sub(r"(?<=\w)\s*(?:\(t\)|\[.*\]|/\s*[ln]$|[ _]?per[ _]?(?:site|spin)$|[ _]density$)", "", plain)
    letters = "" if "|" in name else re.sub(r"[\W_]", "", bare)
    found = next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, letters)), setting(letters))
    size = (cells.number(factor or "1") or 0).real * (-1 if plain.strip().startswith("-") else 1)
    if found in ("", "t", "beta", "error", *SETTINGS) or not size:
        return Heading(found) if size == 1 else Heading()
    return Heading("observable", found, factor=size)


TEMPERATURES = Vocabulary(
    "temperature",
    heading,
    ("free_energy", "energy", "entropy", "specific_heat", "magnetization", "susceptibility"),
    "Name them in order with --columns, from T, beta, free_energy, energy, entropy, specific_heat, magnetization, "
    "susceptibility, log_z, delta, length, coupling, field, error and skip",
)
