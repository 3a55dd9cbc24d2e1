"""What the name of a column or an array says that it holds."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from qtm.formats import notation
from qtm.model.errors import InputError

_AMPLITUDE = "(?:g|amp|ampl|amplitude|overlap|propagator|value|psi|z)"
# Against names in lower case, with only letters and digits left.
_ROLES = {
    "t": "t|ts|times?|timere|tre|ret|zeit|temps|t(?:list|vals|values)|evolvedtime",
    "t_im": "timeim|tim|imt",
    "site": "sites?|bonds?|position|pos",
    "quantity": "quantity",
    "shots": "(?:n|num)?shots",
    "re": f"(?:re|real)(?:part)?{_AMPLITUDE}?|{_AMPLITUDE}(?:re|real|r)",
    "im": f"(?:im|imag|imaginary)(?:part)?{_AMPLITUDE}?|{_AMPLITUDE}(?:im|imag|imaginary|i)",
    "g": f"(?:complex|return)?{_AMPLITUDE}",
    "prob": f"(?:return)?prob(?:ability)?|(?:loschmidt)?echo|fidelity"
    f"|abs2{_AMPLITUDE}?|(?:abs)?{_AMPLITUDE}(?:2|sq|squared|abs2)",
    "rate": "(?:return|loschmidt)?rate(?:function)?|lambda|λ",
}
_MAGNETISATION = "(?:m|mz|sz|mag|magneti[sz]ation)"
_QUANTITIES = {
    **{axis.upper(): f"(?:sigma|σ|pauli)?{axis}" for axis in "xy"},
    "Z": "(?:sigma|σ|pauli)?z|magneti[sz]ation",
    **{f"S{axis}": f"s{axis}" for axis in "xyz"},
    "density": "n|dens|density|densities|occupations?",
    "current": "(?:spin)?current",
    "entropy": "s|svn|see|sent|ee|(?:vn|vonneumann|entanglement|halfchain)?entropy|entanglement",
    "staggered": f"stag(?:gered)?{_MAGNETISATION}?|{_MAGNETISATION}(?:stag|staggered|st)|ms|neel(?:order)?",
    "imbalance": "imb|imbalance",
    "energy": "e|energy|energympo|etot",
}
PROFILES = ("X", "Y", "Z", "Sx", "Sy", "Sz", "S+", "S-", "density", "current", "correlations")
_BAR = "(?:err|errors?|errorbars?|std|stddev|stderr|sem|yerr|uncertainty|sigma)"
_FACTOR = r"(s[xyz+-]|[xyz])_?(-?\d{1,18})"
_INDEXED = re.compile(r"(.*?[^\d_ .\[({-])[_ .]?[\[({]?(-?\d{1,18})[\])}]?")
_IGNORED = ("", "_", "-", "skip", "index")
_TERM = rf"(?:[\d.]+(?:e[+-]?\d+)?j?\*)?(?:(?:current|energy)-?\d{{1,18}}|{_FACTOR}(?:[ *]{_FACTOR})*)"
_SETTINGS = {
    "delta": "delta|δ|anisotropy",
    "length": "length|l|n|nsites|size",
    "coupling": "coupling",
    "field": "field",
}
SETTINGS = (*_SETTINGS, "magnons")
# The last axis of these does not count sites.
COUNTED = ("counts:", "schmidt:")
VALUE_ROLES = ("re", "im", "g", "prob", "rate", "observable")


class Heading(NamedTuple):
    """role: one of _ROLES or SETTINGS, "beta", "observable", "error", or "" for none.

    factor: the column holds that times the quantity.
    quantity: of an observable, as `observe` names it. label: its site, bond, cut or count, as the file counts.
    of: for error bars, the heading that they name, if any.
    """

    role: str = ""
    quantity: str = ""
    label: int | None = None
    factor: float = 1.0
    of: "Heading | None" = None

    @property
    def word(self) -> str:
        """As --columns takes it, without the factor."""
        if self.role == "observable":
            return self.quantity if self.label is None else f"{self.quantity}[{self.label}]"
        return f"{self.of.word}_error" if self.of else self.role or "skip"

    @property
    def has_axis(self) -> bool:
        return self.quantity in (*PROFILES, "entropies") or self.quantity.startswith(COUNTED)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


def match(patterns: dict[str, str], text: str) -> str:
    """The name of the first pattern that the letters and digits of the text fit, if any."""
    return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, _letters(text))), "")


def setting(name: str) -> str:
    return match(_SETTINGS, name)


def _observable(text: str) -> Heading | None:
    text = re.sub(r"[<>⟨⟩$\\]", "", text).replace("^{", "{").strip()
    with_numbers = r"entropy:-?\d{1,18}|counts:\d{1,18}|(?:renyi|schmidt):[\d.]{1,18}(?::-?\d{1,18})?|entropies"
    if exact := re.fullmatch(rf"({with_numbers})(?:\[(-?\d{{1,18}})\])?", text):
        return Heading("observable", exact[1], None if exact[2] is None else int(exact[2]))
    if re.fullmatch(rf"{_FACTOR}(?:[ *_]?{_FACTOR})+", text):
        return Heading("observable", " ".join(name.capitalize() + site for name, site in re.findall(_FACTOR, text)))
    spaced = re.sub(r"\*([+-])\*", r" \1 ", text)
    if re.fullmatch(rf"{_TERM}(?: ?[+-] ?{_TERM})+|energy-?\d{{1,18}}", spaced):
        return Heading("observable", re.sub(r"\b[sxyz]", lambda letter: letter[0].upper(), spaced))
    if ladder := re.fullmatch(r"(s[+-])(?:_?\[?(-?\d{1,18})\]?)?", text):
        return Heading("observable", ladder[1].upper(), None if ladder[2] is None else int(ladder[2]))
    # A power or a modulus is another quantity.
    if re.search(r"\||\^\W*\d|\*\*", text):
        return None
    indexed = _INDEXED.fullmatch(text)
    name = match(_QUANTITIES, indexed[1] if indexed else text)
    # S2 is more often Rényi's entropy than that at the second cut.
    if not name or indexed and (name not in (*PROFILES, "entropy") or re.fullmatch(r"s\d", text)):
        return None
    return Heading("observable", name, int(indexed[2]) if indexed else None)


def _of_quench(plain: str) -> Heading:
    if negated := re.fullmatch(r"([<⟨]?)-+\s*([^-\s].*)", plain):
        positive = _of_quench(negated[1] + negated[2]) if not negated[2].startswith(("<-", "⟨-")) else Heading()
        return positive._replace(factor=-1.0) if positive.role in VALUE_ROLES else Heading()
    # A modulus without a square is not the amplitude, and the 2 of Sz/2 or G*2 is neither a site nor a square.
    if re.fullmatch(r"\|.*\||.*[^*][*/] ?\d+", plain):
        return Heading()
    bare = re.sub(r"\(t\)|\[.*\]|(?<=\w) \((?!g\)|re|im).*\)$", "", plain)
    found = _observable(re.sub(r"\(t\)| ?[\[(][^\])]*[a-z][^\])]*[\])]$", "", plain))
    role = match(_ROLES, bare) or setting(bare)
    # A lone z is an amplitude until the table shows otherwise.
    if found and (not role or found.label is not None or plain[:1] in "<⟨"):
        return found
    return Heading(role or match({"error": _BAR}, bare))


class Vocabulary(NamedTuple):
    """The names of one kind of table. axis: what its role "t" stands for. how: a sentence on --columns.

    read: the heading of a name in lower case. bar: the words that turn it into the name of its error bars.
    """

    axis: str
    read: Callable[[str], Heading]
    bar: str
    quantities: tuple[str, ...]
    how: str

    def heading(self, name: str) -> Heading:
        plain = unicodedata.normalize("NFKC", name.replace("²", "^2").replace("−", "-")).lower().strip()
        if (found := self.read(plain)).role:
            return found
        named = re.fullmatch(rf"(.+?)[_ .]?{self.bar}|{self.bar}[_ .]?(.+)", plain)
        target = self.read((named[1] or named[2]).strip()) if named else found
        return Heading("error", of=target._replace(factor=1.0)) if target.role in VALUE_ROLES else Heading()

    def given(self, word: str) -> Heading:
        """A word of --columns, which may have a factor."""
        text = word.strip()
        if text.lower() in _IGNORED:
            return Heading()
        scaled = re.fullmatch(rf"([+-]?{notation.REAL})\s*\*\s*(.+)|-()(.+)", text, re.IGNORECASE)
        factor, text = (float(scaled[1] or -1), scaled[2] or scaled[4]) if scaled else (1.0, text)
        found = Heading(text.lower()) if self.axis == "time" and text.lower() in _ROLES else self.heading(text)
        if not found.role:
            raise InputError(f"unknown column {word!r}. {self.how}")
        if not 0 < abs(factor) < 1e100 or factor != 1 and found.role in ("site", "quantity", "error"):
            raise InputError(
                f"in {word!r}, only a quantity or a setting can have a factor, which is finite and not zero"
            )
        return found._replace(factor=factor * found.factor)


TIMES = Vocabulary(
    "time",
    _of_quench,
    _BAR,
    ("energy", "entropy", "echo", "rate", "staggered", "imbalance"),
    "Name them in order with --columns, from t, t_im, site, re, im, g, prob, rate, density, error, shots, skip and "
    "the quantities of observe; for example --columns t,re,im or --columns t,Sz",
)


def correlations(has_axis: bool) -> Vocabulary:
    """has_axis: whether A is a lone operator, for each site or bond."""
    whole = Heading("observable", "correlations" if has_axis else "correlation")

    def read(name: str) -> Heading:
        plain, word = re.sub(r"[<>⟨⟩]|\(t\)$", "", name), "(?:c|corr|correlations?)"
        ours = re.fullmatch(r".+\(t\)\*[^\[_]+(?:\[(-?\d{1,18})\])?", plain)
        if found := re.fullmatch(rf"{word}(?:[_ \[]?(-?\d{{1,18}})\]?)?", plain) or ours:
            return whole._replace(label=int(found[1])) if found[1] and has_axis else Heading() if found[1] else whole
        if part := re.fullmatch(rf"(re|im)[a-z]{{0,2}}[_ (]?{word}\)?|{word}_?(re|im)[a-z]*", plain):
            return Heading(part[1] or part[2])
        other = _of_quench(name)
        return whole if other.role == "g" else Heading() if other.role in ("prob", "rate", "observable") else other

    how = "Name them in order with --columns, from t, site, correlation, re, im, error and skip"
    return Vocabulary("time", read, _BAR, ("correlation",), how)
