"""What every command does: read the shared options, check the outputs first, and deliver the report."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.options import ChainOptions, LimitOptions, OutputOptions, ToleranceOptions
from qtm.formats import files, notation, records
from qtm.formats.records import Record
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, StateLike
from qtm.model.errors import InputError, printable
from qtm.model.limits import Budget, Limits


def read_limits(options: LimitOptions) -> Limits | None:
    given = {}
    if options.max_memory is not None:
        given["memory"] = notation.size_in_bytes("--max-memory", options.max_memory)
    if options.max_seconds is not None:
        given["seconds"] = (
            np.inf if options.max_seconds == "inf" else notation.number("--max-seconds", options.max_seconds)
        )
    return Limits(**given) if given else None


def required(name: str, value: str | None) -> str:
    if value is None:
        raise InputError(f"--{name} is required")
    return value


class Job:
    """inputs: everything that was read, for the record. reads: files that no output may replace."""

    def __init__(
        self, chain: ChainOptions, output: OutputOptions, limits: LimitOptions, reads: Iterable[str] = ()
    ) -> None:
        self.chain_options, self.limits = chain, read_limits(limits)
        self.inputs: dict[str, Any] = {}
        self._output, self.plot_path = (
            None if name is None else files.as_path(name) for name in (output.output, output.plot)
        )
        suffix = self._output.suffix.lower().lstrip(".") if self._output else ""
        self._format = output.format or (suffix if suffix in ("json", "csv") else "table")
        taken = {os.path.realpath(name) for name in reads}
        for path in filter(None, (self._output, self.plot_path)):
            if os.path.realpath(path) in taken:
                raise InputError(f"{path} is already an input or an output of this command; choose another name")
            taken.add(os.path.realpath(path))
            files.check_writable(path)
        if self.plot_path:
            files.image_format(self.plot_path)

    @cached_property
    def chain(self) -> Chain:
        given = self.chain_options
        chain = notation.chain(
            required("length", given.length), required("delta", given.delta), given.twist, given.flux
        )
        self.inputs |= {"length": chain.length, "delta": _plain(chain.delta), "twist": _plain(chain.twist)}
        return chain

    def state(self, name: str, text: str | None) -> StateLike:
        state = notation.state(name, required(name, text), self.chain)
        self.inputs[name] = text
        return state

    def times(self, text: str | None) -> np.ndarray:
        self.inputs["time"] = text
        return notation.times(required("time", text), Budget(self.limits))

    def tolerance(self, options: ToleranceOptions) -> dict[str, Any]:
        values = {name: notation.number(name, text) for name, text in asdict(options).items()}
        self.inputs |= values
        return values

    @property
    def title(self) -> str:
        chain = self.chain
        parts = [f"L = {chain.length}", f"Δ = {short(chain.delta)}"]
        if chain.twist != 1:
            parts.append(f"κ = {short(chain.twist)}")
        if states := [str(self.inputs[name])[:40] for name in ("initial", "final", "state") if name in self.inputs]:
            parts.append(" → ".join(states))
        return printable(", ".join(parts))

    def report(
        self,
        rows: Callable[[], list[Record]],
        table: Callable[[], Iterable[str]],
        figure: Callable[[], Any] | None = None,
        **summary: Any,
    ) -> None:
        """figure: called only if a plot is asked for. summary: more for the JSON."""
        if self._format == "table":
            text = "".join(printable(line) + "\n" for line in table())
        elif self._format == "csv":
            text = records.csv_text(rows())
        else:
            text = records.json_text({"inputs": self.inputs, **summary, "results": rows()})
        try:
            if self._output:
                files.write(self._output, text)
                text = ""
        finally:
            # If the file could not be written after all, the result is not lost.
            with files.reported("write to", Path("standard output")):
                sys.stdout.write(text)
                sys.stdout.flush()
        if self.plot_path and figure:
            plots.figures.finished(figure(), self.plot_path)

    @property
    def prints_table(self) -> bool:
        return self._format == "table" and not self._output


def _plain(value: complex) -> Any:
    return notation.number_text(value) if value.imag else value


def short(value: Any, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if value.imag else f"{value.real:.{digits}g}"


def value_text(value: complex, log: complex) -> str:
    """Through the logarithm where a double cannot hold it."""
    if np.isfinite(log) and abs(log.real) > 690:
        return f"exp({log:.14g})"
    return f"{value:.13f}" if 1e-3 < abs(value) < 10 else f"{value:.13g}"


def error_text(error: float, log: complex, log_error: float) -> str:
    return f"{log_error:.1e} in log" if np.isfinite(log) and abs(log.real) > 690 else f"{error:.1e}"


def amplitude_text(g: Amplitude) -> str:
    return f"{value_text(g.value, g.log)} ± {error_text(g.error, g.log, g.log_error)}"


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]
