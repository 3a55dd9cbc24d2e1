"""One problem through its methods, and the verdict on each result."""

import functools
import math
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import qtm
from campaign.references.truth import Part

# A reference counts only if its error is so many times below the stated one.
CLEARLY = 10
LIMITS = qtm.Limits(seconds=5, memory=2e9)
PEER_LIMITS = qtm.Limits(seconds=1, memory=2e9)
# The three routes share no physics code.
ROUTES = {"exact": "exact"} | dict.fromkeys(("fbasis", "transfer", "network", "mps", "folded"), "lattice")
ROUTES |= dict.fromkeys(("contour", "bethe", "free"), "bethe")


@dataclass
class Problem:
    """call: a function of qtm with its arguments, but for the method, the limits and the tolerance.

    oracles: functions that give a truth or None, the cheapest first.
    peers: methods that may stand in for an oracle, at a far tighter tolerance, if they are of another route.
    scatters: whether two or more magnons interact.
    """

    kind: str
    call: functools.partial
    tolerance: dict[str, float]
    methods: Sequence[str]
    scatters: bool
    oracles: Sequence[Callable] = ()
    peers: Sequence[str] = ()

    @property
    def is_long(self):
        return self.call.args[0].length >= 32

    def __str__(self):
        with np.printoptions(floatmode="unique", threshold=40, linewidth=10**6):
            options = (f"{name}={value!r}" for name, value in (self.call.keywords | self.tolerance).items())
            return f"{self.call.func.__name__}({', '.join([*map(repr, self.call.args), *options])})"


class Trial(NamedTuple):
    """ending: met, missed (AccuracyError), refused (LimitError) or crashed.

    verdict: passed, fault, unchecked (no reference was clearly better), or none if there is no result.
    margin: the stated over the true error, at the entry where that is least; None if no true error shows.
    slack: the tolerance over the stated error, likewise.
    """

    method: str
    ending: str
    verdict: str = "none"
    margin: float | None = None
    slack: float | None = None
    seconds: float = 0.0
    ran: str = ""
    note: str = ""


def best_result(function, *arguments, **options):
    """Whether or not it meets the tolerance. None if there is none."""
    try:
        return function(*arguments, **options)
    except qtm.AccuracyError as error:
        return error.result
    except qtm.LimitError:
        return None


def parts_of(result):
    if isinstance(result, qtm.Spectrum):
        return parts_of({"energies": result.energies})
    if isinstance(result, qtm.Amplitude):
        value, error, log, log_error = np.atleast_1d(result.value, result.error, result.log, result.log_error)
        return {"G": Part(value, error), "log G": Part(log, log_error)}
    if isinstance(result, qtm.Estimate):
        return parts_of({"value": result})
    return {name: Part(np.asarray(estimate.value), np.asarray(estimate.error)) for name, estimate in result.items()}


def _methods_of(result):
    """Those that did the work. Where a conservation law gives the answer, there are none."""
    result = result.energies if isinstance(result, qtm.Spectrum) else result
    results = [result] if isinstance(result, qtm.Amplitude | qtm.Estimate) else result.values()
    return sorted({each.method.split(":")[0] for each in results} & set(ROUTES))


def _entries(name, stated, truth):
    """The distance from the truth, the stated error and the truth's own, wherever a claim is made."""
    if np.shape(stated.value) != np.shape(truth.value):
        raise ValueError(f"{name} has the shape {np.shape(stated.value)}, and not {np.shape(truth.value)}")
    difference = np.where(stated.value == truth.value, 0, stated.value - truth.value)
    if name == "log G":
        turn = 8 * np.arctan(np.longdouble(1))
        difference = difference - 1j * turn * np.rint(difference.imag / turn)
    claims = np.isfinite(stated.error) & (np.isfinite(stated.value) | (name != "log G"))
    return [np.broadcast_to(each, np.shape(claims))[claims] for each in (abs(difference), stated.error, truth.error)]


def compare(parts, truth):
    """The verdict and the margin.

    A reference that is not clearly better passes nothing, but it still convicts a result that is far from it.
    An entry that claims to be exact passes if it is right to the last bits.
    """
    entries = [_entries(name, part, truth[name]) for name, part in parts.items()]
    distance, stated, own = map(np.concatenate, zip(*entries, strict=True))
    shows = (distance > 2 * own) | (distance > stated + own)
    margin = float(np.min(stated[shows] / distance[shows])) if shows.any() else None
    is_clear = CLEARLY * own <= stated
    if np.any(distance - np.where(is_clear, own, CLEARLY * own) > stated):
        return "fault", margin
    is_sharp = np.where(stated > 0, is_clear & (distance + own <= stated), own <= 1e-14)
    return ("passed", margin) if is_sharp.all() else ("unchecked", None)


class Judge:
    def __init__(self, problem):
        self.problem, self._oracles = problem, [functools.cache(oracle) for oracle in problem.oracles]

    def _run(self, method, tolerance, limits=LIMITS):
        """How the call ended, its result or the best one that it reached, and its message."""
        try:
            with warnings.catch_warnings(), np.errstate(divide="warn", over="warn", invalid="warn"):
                warnings.simplefilter("error", RuntimeWarning)
                return "met", self.problem.call(method=method, limits=limits, **tolerance), ""
        except qtm.LimitError as error:
            return "refused", None, str(error)
        except qtm.AccuracyError as error:
            return "missed", error.result, str(error)

    def _tighter(self, parts):
        """A tolerance well below the errors that were stated."""
        is_amplitude = "log G" in parts
        errors = np.concatenate([np.ravel(part.error) for name, part in parts.items() if name != "G"])
        wanted = max(np.min(errors[errors > 0], initial=1e-2) / (2 * CLEARLY), 1e-13)
        return {"atol": 0, "rtol": wanted} if is_amplitude else {"atol": wanted}

    def _references(self, parts, ran):
        for number, oracle in enumerate(self._oracles):
            if (truth := oracle()) is not None:
                yield f"oracle {number}", truth
        for peer in self.problem.peers:
            if ROUTES[peer] in map(ROUTES.get, ran):
                continue
            if (found := self._run(peer, self._tighter(parts), PEER_LIMITS)[1]) is not None:
                yield peer, parts_of(found)

    def _slack(self, parts):
        atol, rtol = (self.problem.tolerance.get(name, 0) for name in ("atol", "rtol"))
        own = [part for name, part in parts.items() if name != "log G"]
        slack = min(np.min(np.where(error > 0, (atol + rtol * abs(value)) / error, np.inf)) for value, error in own)
        return float(slack) if 0 < slack < math.inf else None

    def _verdict(self, parts, ran):
        """A fault stands unless a later reference passes the result, or a later and so better oracle finds none."""
        if any(np.any(np.isnan(error) | np.isnan(value) & np.isfinite(error)) for value, error in parts.values()):
            return "fault", None, "NaN"
        if not any(np.isfinite(part.error).any() for part in parts.values()):
            return "none", None, ""
        found = "unchecked", None, ""
        for name, truth in self._references(parts, ran):
            verdict, margin = compare(parts, truth)
            if verdict == "passed":
                return verdict, margin, name
            if verdict == "fault" or name.startswith("oracle"):
                found = verdict, margin, name
        return found

    def trial(self, method):
        start = time.process_time()
        try:
            ending, result, message = self._run(method, self.problem.tolerance)
            seconds = time.process_time() - start
            if result is None:
                return Trial(method, ending, seconds=seconds, note=message)
            parts, ran = parts_of(result), _methods_of(result)
            with np.errstate(all="ignore"):
                verdict, margin, note = self._verdict(parts, ran)
                slack = self._slack(parts) if ending == "met" else None
            return Trial(method, ending, verdict, margin, slack, seconds, "+".join(ran), note)
        except Exception:
            return Trial(method, "crashed", "fault", note=traceback.format_exc(-3))


def outcome(problem):
    """What is written down of a problem."""
    start, judge = time.process_time(), Judge(problem)
    trials = [judge.trial(method)._asdict() for method in problem.methods]
    facts = {"kind": problem.kind, "scatters": bool(problem.scatters), "is_long": bool(problem.is_long)}
    facts["is_loose"] = max(problem.tolerance.values(), default=0) >= 1e-4
    return facts | {"trials": trials, "seconds": time.process_time() - start}
