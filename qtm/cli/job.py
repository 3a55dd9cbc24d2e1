"""What every command does: read the shared options, check the outputs first, and deliver the report."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.options import ChainOptions, CircuitOptions, DataOptions, LimitOptions
from qtm.cli.terminal import say, write_out
from qtm.formats import chains, files, notation, records
from qtm.formats.records import Record
from qtm.model.chain import Circuit
from qtm.model.errors import InputError, printable
from qtm.model.limits import Budget, Limits
from qtm.model.states import StateLike
from qtm.solve import settings
from qtm.solve.task import Task


def read_limits(options: LimitOptions) -> Limits | None:
    given = {}
    if options.max_memory is not None:
        given["memory"] = notation.size_in_bytes("--max-memory", options.max_memory)
    if options.max_seconds is not None:
        given["seconds"] = (
            np.inf if options.max_seconds == "inf" else notation.number("--max-seconds", options.max_seconds)
        )
    return Limits(**given) if given else None


class Job:
    """inputs: everything that was read, for the record. reads: files that no output may replace."""

    def __init__(
        self,
        command: str,
        chain: ChainOptions,
        output: DataOptions,
        limits: LimitOptions,
        circuit: CircuitOptions | None = None,
        reads: Iterable[str] = (),
    ) -> None:
        # A copy, since verify fills in what its table gives, and the default is shared by all commands.
        self.chain_options = replace(chain)
        self.command, self.limits = command, read_limits(limits)
        self.circuit_options = circuit or CircuitOptions()
        self.inputs: dict[str, Any] = {}
        self._conditions: dict[str, Any] = {}
        self._output, self.plot_path = (
            None if name is None else files.as_path(name) for name in (output.output, output.plot)
        )
        suffix = self._output.suffix.lower().lstrip(".") if self._output else ""
        self._format = output.format or (suffix if suffix in ("json", "csv") else "table")
        self._written: list[Path] = []
        for path in filter(None, (self._output, self.plot_path)):
            self._refuse_if_written(path)
            self._written.append(path)
            files.check_writable(path)
        if self.plot_path:
            files.image_format(self.plot_path)
        for name in reads:
            self._refuse_if_written(name)

    def _refuse_if_written(self, path: str | Path) -> None:
        if any(files.is_same(files.as_path(path), written) for written in self._written):
            raise InputError(f"{path} is already an input or an output of this command; choose another name")

    def _input(self, text: Any) -> Any:
        """The text, unless it names an @file that an output would replace."""
        if isinstance(text, str) and text.startswith("@"):
            self._refuse_if_written(text[1:])
        return text

    @cached_property
    def chain(self) -> Any:
        """The chain, or its circuit if one was asked for."""
        given = {key: self._input(text) for key, text in asdict(self.chain_options).items()}
        circuit = {key: text for key, text in asdict(self.circuit_options).items() if text is not None}
        for key in ("length",) if "fsim" in circuit else ("length", "delta"):
            if given[key] is None:
                raise InputError(f"--{key} is required")
        model = chains.model(given | circuit)
        chain = model.chain if isinstance(model, Circuit) else model
        names = ("length", "boundary") if "fsim" in circuit else [field.name for field in fields(chain)]
        self.inputs |= {name: _plain(getattr(chain, name)) for name in names} | circuit
        self.inputs |= {} if given["seed"] is None else {"seed": given["seed"]}
        return model

    def state(self, name: str, text: str) -> StateLike:
        state = chains.state(name, self._input(text), self.chain.length)
        self.inputs[name] = text
        return state

    def times(self, text: str) -> np.ndarray:
        self.inputs["time"] = text
        return notation.numbers("time", text, Budget(self.limits))

    def settings(self, kind: type[Task], typed: Mapping[str, Any], budget: Budget) -> dict[str, Any]:
        texts = {key: self._input(text) if key in chains.STATES else text for key, text in typed.items()}
        values = settings.read(kind, texts, self.chain.length, budget)
        self.inputs |= texts | {key: values[key] for key in ("atol", "rtol") if key in values}
        self._conditions = {key: value for key, value in values.items() if key != kind.axis_name}
        return values

    @property
    def title(self) -> str:
        states = {name: self.inputs[name] for name in chains.STATES if name in self.inputs}
        return chains.title(self.chain, chains.conditions(self._conditions | states))

    def report(
        self,
        rows: Callable[[], list[Record]],
        table: Callable[[], Iterable[str]],
        figure: Callable[[], Any] | None = None,
        notes: Sequence[str] = (),
        **summary: Any,
    ) -> None:
        """figure: called only if a plot is asked for. summary: more for the JSON.

        notes: the last lines of the table. They are shown as a message if the table is not.
        """
        if self._format == "table":
            text = "".join(printable(line) + "\n" for line in (*table(), *notes))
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
            write_out(text)
        if self.plot_path and figure:
            plots.figures.drawn(figure, self.plot_path)
        if notes and not self.prints_table:
            say("\n".join(notes))

    @property
    def prints_table(self) -> bool:
        return self._format == "table" and not self._output


def _plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, str) or value == math.inf:
        return str(value)
    return notation.number_text(value) if value.imag else value
