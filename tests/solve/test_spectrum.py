"""Levels against dense matrices, which are projected on each sector."""

import cmath
import math
import pickle

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm
from qtm.exact.levels import classes
from qtm.exact.levels import spectrum as planning


def symmetry_maps(length):
    """The image of each basis state under the shift, the mirror and the flip."""
    bits = np.arange(2**length)[:, None] >> np.arange(length)[::-1] & 1
    return [own @ (1 << np.arange(length)[::-1]) for own in (np.roll(bits, 1, axis=1), bits[:, ::-1], 1 - bits)]


def eigenvalues_of(length, momentum=None, parity=None, flip=None):
    wanted = (None if momentum is None else cmath.exp(2j * math.pi * momentum / length), parity, flip)
    return [(image, value) for image, value in zip(symmetry_maps(length), wanted, strict=True) if value is not None]


def true_levels(chain, magnons=None, **symmetries):
    length, h, levels = chain.length, dense.hamiltonian(chain), []
    downs = np.bitwise_count(np.arange(2**length))
    sectors = [[m] for m in range(length + 1)] if magnons is None else [[magnons]]
    for sector in (
        [[m, length - m] for m in range(length // 2 + 1)] if magnons is None and symmetries.get("flip") else sectors
    ):
        states = np.flatnonzero(np.isin(downs, sector))
        penalty = np.zeros((len(states),) * 2, dtype=complex)
        for image, value in eigenvalues_of(length, **symmetries):
            moved = np.equal.outer(states, image[states]) - value * np.eye(len(states))
            penalty += moved.conj().T @ moved
        weights, basis = np.linalg.eigh(penalty) if penalty.any() else (np.zeros(len(states)), np.eye(len(states)))
        basis = basis[:, weights < 1e-9]
        levels += list(np.linalg.eigvalsh(basis.conj().T @ (h[states][:, states] @ basis)))
    return np.sort(levels)


def assert_levels(found, truth, near=None):
    energies, errors = found.energies.value, found.energies.error + 3e-13 * (1 + np.abs(truth).max())
    assert np.all(np.diff(energies) >= 0)
    if near is not None:
        centre = (truth[0] + truth[-1]) / 2 if near == "middle" else near
        truth = np.sort(truth[np.argsort(np.abs(truth - centre + 1e-9), kind="stable")[: len(energies)]])
    assert np.all(np.abs(energies - truth[: len(energies)]) <= errors)


def assert_states(found, chain, indices, **symmetries):
    vectors = []
    for index in indices:
        state, vector = found.state(index), np.zeros(2**chain.length, dtype=complex)
        sector = np.flatnonzero(np.bitwise_count(np.arange(len(vector))) == state.magnons)[::-1]
        vector[slice(None) if state.magnons is None else sector] = state.vector
        assert np.linalg.norm(dense.hamiltonian(chain) @ vector - found.energies.value[index] * vector) < 1e-7
        assert all(
            np.allclose(vector, value * vector[image]) for image, value in eigenvalues_of(chain.length, **symmetries)
        )
        vectors.append(vector)
    assert np.allclose(np.conj(vectors) @ np.transpose(vectors), np.eye(len(vectors)))


def drawn_sector(seed, longest):
    draw = Draw(seed, longest)
    draw.is_hermitian, length, symmetries = True, draw.length, {}
    magnons, fixed = draw.one_of(None, length // 2, int(draw.random.integers(length + 1))), {}
    if seed % 3:
        fixed = {
            "delta": draw.one_of(1, -1, 0, 0.5, 1.7),
            "coupling": draw.one_of(1, -0.7),
            "field": draw.one_of(0, 0.3),
        }
        fixed |= {"twist": draw.one_of(1, 1, -1, cmath.exp(0.4j))}
    chain = draw.chain(**fixed)
    if fixed and chain.boundary == "periodic":
        symmetries["momentum"] = draw.one_of(None, 0, length // 2, int(draw.random.integers(-length, length)))
    if fixed and not chain.twist.imag and not 2 * (symmetries.get("momentum") or 0) % length:
        symmetries["parity"] = draw.one_of(None, 1, -1)
    if fixed and not chain.twist.imag and (magnons is None and not chain.field or magnons == length / 2):
        symmetries["flip"] = draw.one_of(None, 1, -1)
    return draw, chain, magnons, symmetries


@pytest.mark.parametrize("seed", range(120))
def test_random_sectors(seed):
    draw, chain, magnons, symmetries = drawn_sector(seed, 9 if seed % 20 else 12)
    truth = true_levels(chain, magnons, **symmetries)
    with pytest.raises(qtm.InputError, match="only|no levels"):
        qtm.spectrum(chain, count=len(truth) + 1, magnons=magnons, **symmetries)
    if not len(truth):
        return
    count, near = int(draw.random.integers(1, len(truth) + 1)), draw.one_of(None, None, "middle", draw.random.normal())
    options = {"count": draw.one_of(None, count) if near is None else count, "near": near, "magnons": magnons}
    for method in ("exact", "free", *["bethe"] * (chain.length < 6)):
        try:
            found = qtm.spectrum(chain, method=method, **options, **symmetries)
        except qtm.LimitError as error:
            assert method != "exact" and "does not serve" in str(error)
            continue
        assert len(found.magnons) == (options["count"] or len(truth))
        assert_levels(found, truth, near)
        assert_states(found, chain, range(min(len(found.magnons), 3)), **symmetries)


@pytest.fixture
def never_dense(monkeypatch):
    built = planning._Class.__init__

    def build(self, *arguments):
        built(self, *arguments)
        self.is_dense = self.own.size < max(100, 4 * self._asked.count)

    monkeypatch.setattr(planning._Class, "__init__", build)


@pytest.mark.parametrize("delta", [1, -1, 0, 0.5, -3, 30])
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_iteration_misses_no_copy_of_a_degenerate_level(delta, boundary, never_dense):
    chain = qtm.Chain(11, delta, boundary=boundary)
    truth = true_levels(chain)
    for count, near in ((1, None), (14, None), (9, "middle"), (5, truth[40] + 0.01)):
        assert_levels(found := qtm.spectrum(chain, count=count, near=near, method="exact"), truth, near)
    assert_states(found, chain, range(5))


@pytest.mark.parametrize(
    ("twist", "symmetries"), [(1, {"momentum": 5}), (1j**0.3, {"momentum": 0}), (1, {"parity": -1}), (1j**0.3, {})]
)
def test_iteration_in_a_symmetry_sector(twist, symmetries, never_dense):
    chain = qtm.Chain(13, 0.5, twist)
    levels = qtm.spectrum(chain, magnons=6, count=100, method="exact", **symmetries).energies.value
    for count, near in ((3, None), (2, levels[20])):
        found = qtm.spectrum(chain, magnons=6, count=count, near=near, method="exact", **symmetries)
        assert_levels(found, levels, near)
        assert_states(found, chain, range(count), **symmetries)


@pytest.mark.parametrize(("wave", "parity", "flip"), [(0, 1, -1), (6, -1, 1), (5, None, 1), (4, None, None)])
def test_the_kernels_build_the_same_class_as_numpy(wave, parity, flip):
    terms = qtm.model.reduction.reduce(qtm.Chain(12, 0.7, 1 if flip else 1j**0.3)).hamiltonian.terms()
    own = classes.SymmetryClass(terms, 6, 12, wave, parity, flip)
    assert own.is_by_bits and np.allclose(own.matrix().toarray(), own._matrix_by_sites().toarray())


def test_reference_values():
    ring, field = qtm.Chain(8, 0.5, units="spin"), [0.9, -0.4, 0.1, 0.7, -0.8, 0.3, -0.2, 0.5]
    twisted, chain = qtm.Chain(8, 0.5, cmath.exp(0.3j), units="spin"), qtm.Chain(8, 1, boundary="open", units="spin")
    for own, options, levels in (
        (ring, {"magnons": 4}, [-3.08699435514, -2.41421356237, -2.25940834664, -2.11245772271]),
        (ring, {"magnons": 3, "momentum": 1}, [-2.05252892969, -0.88891832839, -0.57768681904]),
        (ring, {"magnons": 4, "momentum": 0, "parity": 1, "flip": 1}, [-3.08699435514, -1.28600059903, -0.5]),
        (twisted, {"magnons": 1, "momentum": 1}, [1.38448925188]),
        (twisted, {"magnons": 1, "momentum": 7}, [0.96656056767]),
        (chain, {}, [-3.37493259869, *[-2.98224048776] * 3, -2.50372906938]),
    ):
        assert qtm.spectrum(own, count=len(levels), **options).energies.value == pytest.approx(levels, abs=1e-11)
    disordered = qtm.spectrum(qtm.Chain(8, 1, boundary="open", units="spin", field=field), magnons=4)
    assert disordered.gap_ratio.value == pytest.approx(0.50059152383, abs=1e-10)


def test_long_chains():
    free = qtm.spectrum(qtm.Chain(10**5, 0, boundary="open"), count=3)
    assert free.gap.value == pytest.approx(4 * math.sin(math.pi / 2 / (10**5 + 1)), abs=free.gap.error)
    # The bound pair of the ferromagnet.
    pair = qtm.spectrum(qtm.Chain(100, 1, coupling=-1), count=1, magnons=2, momentum=40)
    assert pair.energies.value == pytest.approx([2 * (1 - math.cos(0.8 * math.pi))], abs=1e-8)


@pytest.mark.parametrize(
    ("chain", "options", "cause"),
    [
        (qtm.Chain(8, 0.7), {}, "magnetisation"),
        (qtm.Chain(8, 0.7), {"magnons": 4}, "translation"),
        (qtm.Chain(8, 0.7), {"magnons": 4, "momentum": 0}, "Give parity"),
        (qtm.Chain(8, 0.7), {"magnons": 4, "momentum": 1}, "Give flip"),
        (qtm.Chain(8, 1), {"magnons": 3, "momentum": 1}, "total spin"),
        (qtm.Chain(8, 0.7, 1j**0.3), {"magnons": 4, "momentum": 0}, "reflection with a spin flip"),
        (qtm.Chain(6, 0.7, boundary="open", field=np.arange(6) - 2.5), {"magnons": 3}, "reflection with a spin flip"),
        (qtm.Chain(6, 0.7, boundary="open", coupling=[1, 2, 0, 1, 3]), {"magnons": 2}, "each part"),
        (qtm.Chain(12, 0), {"magnons": 5, "momentum": 1}, "coincide"),
        (qtm.Chain(8, 0.7), {"magnons": 3, "momentum": 1, "count": 2}, "three levels"),
    ],
)
def test_a_gap_ratio_names_what_is_unresolved(chain, options, cause):
    found = qtm.spectrum(chain, **options)
    with pytest.raises(qtm.InputError, match=cause):
        _ = found.gap_ratio
    assert "gap_ratio" not in [row["quantity"] for row in found.records()]


@pytest.mark.parametrize(
    ("chain", "options", "cause"),
    [
        (qtm.Chain(6, 1j), {}, "Hermitian"),
        (qtm.Chain(math.inf, 1), {}, "infinite"),
        (qtm.Chain(6, 1).trotter(0.1), {}, "circuit"),
        (qtm.Chain(6, 1, boundary="open"), {"momentum": 1}, "open"),
        (qtm.Chain(6, 1), {"momentum": 1, "parity": 1}, "commute"),
        (qtm.Chain(6, 1), {"magnons": 2, "flip": 1}, "half filling"),
        (qtm.Chain(6, 1, field=0.1), {"flip": 1}, "field"),
        (qtm.Chain(6, 1, 1j), {"parity": 1}, "twist"),
        (qtm.Chain(3, 1, field=[1, 2, 3]), {"parity": 1}, "both ends"),
        (qtm.Chain(6, 1), {"parity": 0}, "1 or -1"),
        (qtm.Chain(6, 1), {"near": 0}, "needs count"),
        (qtm.Chain(6, 1), {"near": "top", "count": 1}, "middle"),
    ],
)
def test_bad_input(chain, options, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.spectrum(chain, **options)


def test_an_eigenstate_can_be_observed_after_pickling():
    chain = qtm.Chain(8, 0.6, boundary="open", field=0.2)
    found = qtm.spectrum(chain, count=4)
    found.state(0)
    found = pickle.loads(pickle.dumps(found))
    assert qtm.observe(chain, found.state(3), [0, 1], "energy").value == pytest.approx([found.energies.value[3]] * 2)


def test_the_command_and_the_studies(run, tmp_path):
    status, output, _ = run(
        ["spectrum", "--length", "6", "--delta", "0", "--count", "3", "--magnons", "2", "--plot", "levels.png"]
    )
    assert status == 0 and output.count("level") == 3 and "gap" in output
    check = qtm.crosscheck(qtm.Chain(6, 0), what="spectrum", magnons=2)
    assert check.agree and {"exact", "free", "bethe"} <= set(check.results)
    study = {"task": "spectrum", "length": 6, "delta": 0.5, "magnons": 2, "momentum": [0, 1], "count": 1}
    rows = qtm.sweep(study, tmp_path, jobs=1).rows
    assert [row["value"] for row in rows] == pytest.approx(
        [true_levels(qtm.Chain(6, 0.5), 2, momentum=k)[0] for k in (0, 1)]
    )
