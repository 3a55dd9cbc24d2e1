"""A pair of states as a word in A, B, C and D, one letter for each site of the chain."""

import numpy as np

from qtm.model import features
from qtm.model.chain import Chain
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.features import Feature
from qtm.model.limits import Budget
from qtm.model.problem import Problem
from qtm.model.reduction import reduce
from qtm.model.states import StateLike, down_sites

# A letter's code is 1 for a down spin in the initial state, plus 2 for one in the final state.
LETTERS = "DBCA"
_LONGEST = 10**8


def require_memory(problem: Problem, budget: Budget) -> None:
    """The word is stored, one byte a letter, with a few arrays beside it."""
    if problem.length > _LONGEST:
        raise LimitError(f"the transfer matrix takes chains of up to {_LONGEST} sites")
    budget.require("the word of this chain", 0, COSTS.transfer.site_bytes * problem.length)


def letter_codes(problem: Problem) -> np.ndarray:
    codes = np.zeros(problem.length, dtype=np.uint8)
    codes[problem.initial] += 1
    codes[problem.final] += 2
    return codes


def marked_columns(problem: Problem) -> tuple[str, tuple[int, ...]]:
    """The letters other than D in the order in which they act, right to left, and each one's distance from the last."""
    initial, final = set(problem.initial.tolist()), set(problem.final.tolist())
    sites = sorted(initial | final, reverse=True)
    letters = "".join(LETTERS[(1 if x in initial else 0) + (2 if x in final else 0)] for x in sites)
    return letters, tuple((sites[i - 1] - x - 1) % problem.length + 1 for i, x in enumerate(sites))


def word(chain: Chain, initial: StateLike, final: StateLike) -> str:
    """Site x gives A if it is down in both states, B if in the initial only, C if in the final only, else D."""
    h = reduce(chain).hamiltonian
    features.require("a word", h.needs(), {Feature.RING, Feature.OPEN, Feature.INTERACTION, Feature.VARIATION})
    problem = Problem.of(h, down_sites(h.length, initial, "initial"), down_sites(h.length, final, "final"))
    return "".join(LETTERS[code] for code in letter_codes(problem))
