"""The results of `verify`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtm import plots
from qtm.formats.text import listed
from qtm.studies.verify.mixups import MixUps


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One quantity of one table, with an entry in each array for each time and site.

    first_failure: the time nearest to 0 at which it is past the tolerance, or None.
    reference, deviations: NaN where the reference is out of reach, or too coarse to decide.
    labels: the site, bond or count, as the table has it. tolerances: of each row, which error bars may have widened.
    trotter_errors: for a Trotter circuit, its own distance from continuous time. `deviations` is then the remainder.
    axis: "t", or "row" or "T" if `times` holds those. The first T to fail is the highest.
    bars: the table's error bars.
    """

    name: str
    quantity: str
    times: np.ndarray
    values: np.ndarray
    reference: np.ndarray
    deviations: np.ndarray
    first_failure: complex | None
    labels: np.ndarray | None = None
    tolerances: np.ndarray | None = None
    trotter_errors: np.ndarray | None = None
    axis: str = "t"
    bars: np.ndarray | None = None

    @property
    def worst(self) -> float:
        return float(np.fmax.reduce(self.deviations))

    @property
    def worst_time(self) -> complex:
        return complex(self.times[np.nan_to_num(self.deviations, nan=-1).argmax()])

    @property
    def widest(self) -> float:
        """The largest deviation that some row is allowed."""
        return 0.0 if self.tolerances is None else float(self.tolerances.max())

    def is_widened(self, tolerance: float) -> bool:
        """By error bars, and not just by rounding."""
        return self.widest > 1.001 * tolerance

    def records(self) -> list[dict[str, Any]]:
        names = ("time_re", "time_im", "re", "im", "reference_re", "reference_im", "deviation")
        parts = [part for values in (self.times, self.values, self.reference) for part in (values.real, values.imag)]
        optional = {"index": self.labels, "tolerance": self.tolerances, "trotter_error": self.trotter_errors}
        optional |= {
            "temperature": self.times if self.axis == "T" else None,
            "row": self.times if self.axis == "row" else None,
        }
        more = {name: part.tolist() for name, part in optional.items() if part is not None}
        shared = {"quantity": self.quantity, "file": self.name}
        return [
            dict(zip(names, row, strict=True)) | shared | {name: part[number] for name, part in more.items()}
            for number, row in enumerate(np.transpose([*parts, self.deviations]).tolist())
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """passed: whether every row is within the tolerance: in all tables or, given step sizes, in the finest.

    tables: the main quantity of each table. columns: all quantities of all tables.
    mixups: those that together explain a failure, as the manual names them. flags: those that undo them.
    order: the fitted power of the step size in the worst deviation, with any mix-up undone.
    messages: what to change, and what else the user should know.
    trusted_until: if it did not pass, the time up to which all rows did. is_complete: whether every row was decided.
    has_failed: whether the data were shown to be wrong, by one row or by the scatter of all, and not just left open.
    unchecked: the columns, arrays and lines of the tables that were left out.
    """

    passed: bool
    tolerance: float
    tables: tuple[Comparison, ...]
    mixups: MixUps
    order: float | None
    messages: tuple[str, ...]
    columns: tuple[Comparison, ...] = ()
    flags: str = ""
    trusted_until: complex | None = None
    is_complete: bool = True
    has_failed: bool = False
    unchecked: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """One of "passed", "failed" and "incomplete". Rows that could not be decided never soften a failure."""
        return "passed" if self.passed else "failed" if self.has_failed or self.is_complete else "incomplete"

    @property
    def summary(self) -> str:
        """The verdict in one line, with what it rests on."""
        word = {"passed": "passed", "failed": "FAILED", "incomplete": "INCOMPLETE, and so not passed,"}[self.verdict]
        columns = self.columns or self.tables
        has_bars = any(own.is_widened(self.tolerance) for own in columns)
        checked = listed(list(dict.fromkeys(own.quantity for own in columns)), 8)
        count = len(self.unchecked)
        rest = f"; NOT checked: {count} other {'column or line' if count == 1 else 'columns or lines'}" if count else ""
        within = f"tolerance {self.tolerance:g}" + (", widened by the error bars" if has_bars else "")
        widest = max(own.widest for own in columns)
        hidden = f" The bars would have hidden a deviation of up to {widest:.1e}." if has_bars else ""
        return f"Verdict: {word} at {within}. Checked: {checked}{rest}.{hidden}"

    def records(self) -> list[dict[str, Any]]:
        """The rows that the command writes."""
        return [row for column in self.columns or self.tables for row in column.records()]

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of the data and their deviation, saved if a path is given, or drawn on `ax`."""
        return plots.figures.drawn(
            lambda: plots.verification.deviations(self.columns or self.tables, self.tolerance), path, ax
        )

    def __repr__(self) -> str:
        worst = ", ".join(f"{table.worst:.2e}" for table in self.columns or self.tables)
        rest = f", unchecked={len(self.unchecked)}" if self.unchecked else ""
        return f"Verification(passed={self.passed}, worst=[{worst}], mixups={self.mixups}, order={self.order}{rest})"
