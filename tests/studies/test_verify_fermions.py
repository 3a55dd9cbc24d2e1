"""Tables of spinless fermions, from Jordan and Wigner's matrices and the mapping of the manual."""

import functools
import itertools

import numpy as np
import pytest
import scipy.linalg

import qtm

LENGTH, HOP, REPULSION, TIMES = 6, 0.7, 1.1, np.linspace(0, 2, 6)
C = [
    functools.reduce(np.kron, [np.diag([1, -1])] * x + [np.eye(2, k=1)] + [np.eye(2)] * (LENGTH - 1 - x))
    for x in range(LENGTH)
]
N = [c.T @ c for c in C]


def chain(boundary):
    return qtm.Chain(LENGTH, REPULSION / (2 * HOP), -1, boundary=boundary, units="spin", coupling=2 * HOP)


def densities(filled, boundary, shift=0.5):
    h, half = 0, shift * np.eye(2**LENGTH)
    for x, y in itertools.pairwise([*range(LENGTH), 0][: LENGTH + (boundary == "periodic")]):
        h = h - HOP * (C[x].T @ C[y] + C[y].T @ C[x]) + REPULSION * (N[x] - half) @ (N[y] - half)
    states = [scipy.linalg.expm(-1j * t * h)[:, sum(2 ** (LENGTH - 1 - x) for x in filled)] for t in TIMES]
    return np.c_[TIMES, [[np.vdot(state, n @ state).real for n in N] for state in states]]


@pytest.mark.parametrize("name", ["n_{}", "n{}", "<n[{}]>", "density{}"])
@pytest.mark.usefixtures("no_diagnosis")
def test_densities_are_read_by_their_names(name, tmp_path):
    table, header = densities([0, 1, 3], "periodic"), " ".join(["t", *map(name.format, range(LENGTH))])
    for change, passes in ((0, True), (1e-5, False)):
        table[-1, -1] += change
        np.savetxt(tmp_path / "n.txt", table, header=header)
        assert qtm.verify(tmp_path / "n.txt", chain("periodic"), [0, 1, 3]).passed == passes


def test_a_lone_n_is_the_length_and_the_message_says_so():
    with pytest.raises(qtm.InputError, match="name it density"):
        qtm.verify(densities([0], "open"), chain("open"), [0], columns="t,n")


@pytest.mark.parametrize(
    ("boundary", "shift", "mixup"), [("periodic", 0.5, "closing sign"), ("open", 0.0, "densities")]
)
def test_the_usual_mistakes_with_fermions_are_named(boundary, shift, mixup):
    result = qtm.verify(densities([0, 3], boundary, shift), chain(boundary), [0, 3], columns="t,density")
    assert not result.passed and result.mixups == (mixup,)
