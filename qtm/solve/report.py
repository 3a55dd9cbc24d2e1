"""The records and the figure of a task's results, for the command and for Python alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from qtm import plots
from qtm.formats import chains, records
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError
from qtm.model.reported import Record, Reported, with_report
from qtm.model.results import Results
from qtm.solve.task import Task


@dataclass(frozen=True)
class TaskReport:
    results: Results
    columns: tuple[str, ...]
    has_plot: bool
    chain: Chain | Circuit
    conditions: tuple[str, ...]

    def records(self) -> list[Record]:
        return records.of_results(self.results, self.columns)

    def plot(self, path: Any, ax: Any) -> Any:
        if not self.has_plot:
            raise InputError("this is one number, and has no plot")
        title = chains.title(self.chain, self.conditions)
        return plots.figures.drawn(lambda: plots.results.figure(self.results.flattened(), title), path, ax)


def presented(task: Task, results: Results) -> object:
    """As the task's function returns them. The whole and each of its quantities can give their records and figure."""
    conditions = chains.conditions({key: value for key, value in vars(task).items() if key != task.axis_name})

    def report(names: Mapping[str, object]) -> TaskReport:
        own = replace(results, quantities={name: results.quantities[name] for name in names})
        return TaskReport(own, task.columns, task.has_plot, task.chain, conditions)

    quantities = {name: with_report(replace(own), report({name: own})) for name, own in results.quantities.items()}
    whole = task.presented(replace(results, quantities=quantities))
    return with_report(whole, report(quantities)) if isinstance(whole, Reported) and whole._report is None else whole
