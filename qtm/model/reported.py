"""What every result offers: the records that the command writes for it, and its figure."""

from typing import Any, Protocol, TypeVar

from qtm.model.errors import InputError

Record = dict[str, Any]
Result = TypeVar("Result", bound="Reported")


class Report(Protocol):
    def records(self) -> list[Record]: ...

    def plot(self, path: Any, ax: Any) -> Any: ...


class Reported:
    _report: Report | None = None

    def records(self) -> list[Record]:
        """The rows that the command writes, as `pandas.DataFrame` takes them."""
        return self._own_report().records()

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """The command's matplotlib figure, saved if a path is given. With `ax`, its main panel is drawn there."""
        return self._own_report().plot(path, ax)

    def _own_report(self) -> Report:
        if self._report is None:
            raise InputError("only what a function returned knows its times and names; here, use .value and .error")
        return self._report


def with_report(result: Result, report: Report) -> Result:
    vars(result)["_report"] = report
    return result
