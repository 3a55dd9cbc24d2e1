"""The arguments of `verify` that tables of times and of temperatures share."""

from typing import Any, NamedTuple

from qtm.formats import notation
from qtm.model import inputs
from qtm.model.chain import UNITS, Chain
from qtm.model.errors import InputError, check_name
from qtm.model.limits import Budget, Limits
from qtm.solve.methods import check_method


class Settings(NamedTuple):
    tolerance: float
    method: str
    budget: Budget

    @staticmethod
    def of(tolerance: Any, method: Any, limits: Limits | None) -> "Settings":
        check_method(method)
        return Settings(inputs.positive("tolerance", tolerance), method, Budget(limits))


def units_of_data(chain: Chain, units: Any) -> str:
    """Either the chain or the argument may name them. "pauli" is the default of both."""
    check_name("units", units, UNITS)
    if "pauli" not in (units, chain.units) and units != chain.units:
        raise InputError(f"the chain is in {chain.units} units, but units is {units!r}; name them once")
    return chain.units if units == "pauli" else str(units)


def sources_of(data: Any) -> list[Any]:
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not sources:
        raise InputError("give at least one table")
    return sources


def words_of(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    return notation.items(columns) if isinstance(columns, str) else list(map(str, columns))
