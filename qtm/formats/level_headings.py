"""What the name of a column says that it holds, in a table of ground energies, gaps or levels."""

import re
import unicodedata

from qtm.formats import thermal_headings
from qtm.formats.headings import Heading, Vocabulary, setting

# Against names in lower case, with only letters and digits left. "energy" is a ground energy if it stands alone.
_NAMES = {
    "ground_energy": "(?:ground(?:state)?|gs|dmrg|lowest)(?:energy|energies|e)|(?:e|energy)(?:0|gs|ground|min|dmrg)",
    "gap": "(?:energy|spectral)?gaps?",
    "level": "(?:energy)?levels?|eigen(?:values?|energy|energies)|eigvals|evals|eigs|spectrum",
    "energy": "e|es|energy|energies",
}
_PER = re.compile(r"(.+?)\s*(?:/\s*|[ _]?per[ _]?)(l|n|sites?|spin|bonds?)")


def heading(name: str) -> Heading:
    plain = re.sub(r" [(\[]j[)\]]$", "", unicodedata.normalize("NFKC", name).lower().strip())
    if (other := thermal_headings.heading(name)).role in ("t", "beta", "re", "quantity") or other == Heading("error"):
        return other
    named = re.fullmatch(rf"(.+?)[_ .]?{thermal_headings.BAR}", plain)
    if named and (target := heading(named[1])).role == "observable":
        return Heading("error", of=target)
    if (per := _PER.fullmatch(plain)) and heading(per[1]).quantity in ("ground_energy", "energy"):
        return Heading("observable", "ground_energy/bond" if per[2].startswith("bond") else "ground_energy/site")
    letters = "" if re.search(r"[|^*/-]", plain) else re.sub(r"[\W_]", "", plain)
    if found := next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, letters)), ""):
        return Heading("observable", found)
    if numbered := re.fullmatch(r"(?:e|energy|level)(\d{1,9})", letters):
        return Heading("observable", "level", int(numbered[1]))
    more = {"magnons": "magnons", "ndown": "magnons", "h": "field", "time": "t_im"}
    return Heading(more.get(letters) or setting(letters))


LEVELS = Vocabulary(
    "row",
    heading,
    ("ground_energy", "gap", "level"),
    "Name them in order with --columns, from ground_energy, gap, level, delta, length, coupling, field, magnons, "
    "error and skip",
)
