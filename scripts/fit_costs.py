"""Measure probes, and refit the constants of time and memory in qtm/model/costs.toml. Run it on a quiet machine.

For each section it minimises, over the logarithms x of its constants,

    Σ_probes ρ(log(estimate / measurement) / 0.2) + Σ_constants ((x − x_old) / width)²

ρ is quadratic near zero and linear beyond, so that one bad probe cannot decide. The second sum holds a constant
where it is unless the probes say otherwise. The probes are in cost_probes.py.
"""

import argparse
import contextlib
import re
import time
from typing import NamedTuple

import numpy as np
import scipy.optimize
from cost_meters import LEAST_BYTES, estimate, measure
from cost_probes import NOT_MEASURED, PROBES

import qtm
from qtm.model.costs import COSTS, TABLE
from qtm.numerics.threads import PLANNED_THREADS, limit_threads

# Seconds by its estimate. A change of the table or of a method can make a probe far dearer than it was.
LONGEST_PROBE = 10.0
_NOISE = 0.2
# Of a width, for the differences. It is coarse because some estimates rise in steps.
_STEP = 0.15
_MOST_EVALUATIONS = 12
# A constant counts as determined if the probes shrink its width at least this much.
_DETERMINED = 0.7


class Fit(NamedTuple):
    """loose: the constants that the probes fix only in part, or in a sum with others. unseen: those that none feels."""

    constants: dict[str, float]
    loose: list[str]
    unseen: list[str]


def _width(section, name):
    """How far the logarithm of a constant may be off. One that stands in an exponent is trusted more."""
    return 0.2 if name.endswith("power") or section == "clusters" else 1.0


@contextlib.contextmanager
def changed(section, constants):
    table = vars(getattr(COSTS, section))
    before = dict(table)
    table.update(constants)
    try:
        yield
    finally:
        table.update(before)


def log_ratios(probes, measured):
    """Of estimate to measurement, with a row for each probe: in time, in memory, and NaN where nothing was measured."""
    floors = np.array([0, LEAST_BYTES])
    estimates, measured = np.array([estimate(probe) for probe in probes]), np.array(measured)
    return np.log((estimates + floors) / np.where(measured > 0, measured + floors, np.nan))


def fit(section, probes, measured):
    old = dict(vars(getattr(COSTS, section)))
    widths = np.array([_width(section, name) for name in old])

    def constants(x):
        """x: in widths, from the old values."""
        return dict(zip(old, (np.array(list(old.values())) * np.exp(x * widths)).tolist(), strict=True))

    def misfits(x, chosen=slice(None)):
        with changed(section, constants(x)):
            rows = np.arange(len(probes))[chosen]
            return np.nan_to_num(log_ratios([probes[i] for i in rows], [measured[i] for i in rows])) / _NOISE

    # Planning takes most of the time, so each constant is varied only in the probes that feel it.
    start, units = misfits(np.zeros(len(old))), np.eye(len(old))
    feeling = [np.flatnonzero(np.abs(misfits(unit) - start).max(axis=1) > 0.02) for unit in units]

    def slopes(x):
        found = np.zeros((len(probes), 2, len(old)))
        for column, (unit, rows) in enumerate(zip(units, feeling, strict=True)):
            if len(rows):
                rise = misfits(x + _STEP * unit, rows) - misfits(x - _STEP * unit, rows)
                found[rows, :, column] = rise / (2 * _STEP)
        return np.vstack([found.reshape(-1, len(old)), units])

    def loss(squares):
        """ρ and its two derivatives. The rows of the prior stay quadratic."""
        roots = np.sqrt(1 + squares)
        rho = np.array([2 * (roots - 1), 1 / roots, np.zeros_like(roots)])
        rho[0, -len(old) :], rho[1, -len(old) :] = squares[-len(old) :], 1
        return rho

    solution = scipy.optimize.least_squares(
        lambda x: np.append(misfits(x), x),
        np.zeros(len(old)),
        slopes,
        loss=loss,
        ftol=0.005,
        max_nfev=_MOST_EVALUATIONS,
    )
    remaining = np.sqrt(np.diag(np.linalg.inv(solution.jac.T @ solution.jac)))
    unseen = [name for name, rows in zip(old, feeling, strict=True) if not len(rows)]
    loose = [name for name, width in zip(old, remaining, strict=True) if width > _DETERMINED and name not in unseen]
    new = {name: old[name] if name in unseen else float(f"{x:.3g}") for name, x in constants(solution.x).items()}
    return Fit(new, loose, unseen)


def rewritten(text, changes):
    """The table with these {section: {name: value}}, and with its comments and order."""
    lines, section = [], None
    for line in text.splitlines(keepends=True):
        if heading := re.match(r"\[(\w+)\]", line):
            section = heading[1]
        elif entry := re.match(r"(\w+) *= *([^\s#]+)", line):
            value = changes.get(section, {}).get(entry[1], float(entry[2]))
            if value != float(entry[2]):
                line = line[: entry.start(2)] + _number(value) + line[entry.end(2) :]
        lines.append(line)
    return "".join(lines)


def _number(value):
    if 0.01 <= value < 1e5:
        return repr(float(value))
    return np.format_float_scientific(value, trim="-", exp_digits=1).replace("+", "")


def _summary(ratios):

    ratios = ratios[~np.isnan(ratios)]
    if not len(ratios):
        return "not measured"
    return f"median {np.exp(np.median(ratios)):.2f}, worst {np.exp(ratios[np.argmax(np.abs(ratios))]):.2f}"


def _measured(section):
    found = []
    for probe in PROBES[section]():
        try:
            if (seconds := estimate(probe).seconds) > LONGEST_PROBE:
                raise qtm.LimitError(f"it would take about {seconds:.0f} s")
            found.append((probe, measure(probe)))
        except qtm.QtmError as error:
            print(f"  left out {probe.label}: {error}")
    return [probe for probe, _ in found], [cost for _, cost in found]


def refit(section, is_verbose):
    """Measure, fit and report. The new constants stay in force, since later sections build on them."""
    print(f"[{section}]", flush=True)
    start, table = time.perf_counter(), vars(getattr(COSTS, section))
    probes, measured = _measured(section)
    if not probes:
        return {}
    before, result = log_ratios(probes, measured), fit(section, probes, measured)
    notes = dict.fromkeys(result.loose, "weakly determined") | dict.fromkeys(result.unseen, "determined by no probe")
    for name, value in result.constants.items():
        print(f"  {name:30} {table[name]:9.3g} → {value:<9.3g} {notes.get(name, '')}".rstrip())
    table.update(result.constants)
    after = log_ratios(probes, measured)
    for column, kind in enumerate(("time", "memory")):
        print(f"  estimate/measurement of {kind}: {_summary(before[:, column])} → {_summary(after[:, column])}")
    for probe, cost, ratios in zip(probes, measured, np.exp(after), strict=True) if is_verbose else ():
        print(
            f"  {cost.seconds:8.4f} s ×{ratios[0]:<5.2f} {cost.memory / 1e6:6.1f} MB ×{ratios[1]:<5.2f} {probe.label}"
        )
    print(f"  {len(probes)} probes in {time.perf_counter() - start:.0f} s", flush=True)
    return result.constants


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(PROBES)}; by default all")
    parser.add_argument("--write", action="store_true", help="put the new constants into the table")
    parser.add_argument("--verbose", action="store_true", help="show each probe")
    options = parser.parse_args(arguments)
    for section in options.sections:
        if section not in PROBES:
            parser.error(f"[{section}] is not measured: {NOT_MEASURED.get(section, 'there is no such section')}")
    limit_threads(PLANNED_THREADS)
    for section in PROBES:
        if section in options.sections or not options.sections:
            constants = refit(section, options.verbose)
            if options.write:
                TABLE.write_text(rewritten(TABLE.read_text("utf-8"), {section: constants}), "utf-8")
    for section, reason in NOT_MEASURED.items() if not options.sections else ():
        print(f"[{section}] is not measured: {reason}")


if __name__ == "__main__":
    main()
