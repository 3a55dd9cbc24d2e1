"""The fastest routes that we know in QuSpin and TeNPy.

Each function builds what its library needs, and returns the evolution as a function, so that the two are timed apart.
BLAS runs on one thread wherever more would slow the peer: on TEBD's small blocks, and beside QuSpin's own threads.
"""

import functools
import logging
import math
import warnings

import cirq
import numpy as np
import qsimcirq
import scipy.sparse
from threadpoolctl import ThreadpoolController

# From this size on, QuSpin's threaded routines repay their overhead.
_THREADED_FROM_STATES = 30_000
_STATES_PER_BLOCK = 8192
NO_CHECKS = dict.fromkeys(("check_herm", "check_symm", "check_pcon"), False)


@functools.cache
def _thread_pools():
    """Finding them takes milliseconds, which must not count against a peer."""
    return ThreadpoolController()


def _serial_blas():
    return _thread_pools().limit(limits=1, user_api="blas")


def quspin_hamiltonian(length, magnons, delta, boundary="periodic"):
    """The basis, whose set bits stand for the magnons, and H with its constant.

    `hamiltonian` would add up one sparse matrix for each term, which takes several times as long as this.
    """
    from quspin.basis import spin_basis_1d, spin_basis_general
    from quspin.operators import hamiltonian

    is_large = math.comb(length, magnons) >= _THREADED_FROM_STATES
    basis = (spin_basis_general if is_large or length > 32 else spin_basis_1d)(length, Nup=magnons, pauli=-1)
    bonds = [[x, (x + 1) % length] for x in range(length if boundary == "periodic" else length - 1)]
    hops = [basis.Op("+-", bond, 2.0, np.float64) for bond in bonds]
    weights, rows, columns = (np.concatenate(part) for part in zip(*hops, strict=True))
    one_way = scipy.sparse.csr_matrix((weights, (rows, columns)), shape=(basis.Ns, basis.Ns))
    hopping = one_way + one_way.T
    # Each antiparallel bond of a state allows one hop, and costs −2Δ.
    matrix = hopping + scipy.sparse.diags(-2.0 * delta * np.diff(hopping.indptr), format="csr")
    if not is_large:
        return basis, matrix
    return basis, hamiltonian([matrix], [], dtype=np.float64, copy=False, **NO_CHECKS)


def quspin_usual_hamiltonian(length, magnons, delta):
    """The same on a ring, from the list of its terms, as QuSpin's manual builds it."""
    from quspin.basis import spin_basis_1d, spin_basis_general
    from quspin.operators import hamiltonian

    basis = (spin_basis_general if length > 32 else spin_basis_1d)(length, Nup=magnons, pauli=-1)
    weights = {"+-": 2.0, "-+": 2.0, "zz": delta}
    terms = [[name, [[weight, x, (x + 1) % length] for x in range(length)]] for name, weight in weights.items()]
    matrix = hamiltonian([*terms, ["I", [[-delta * length, 0]]]], [], basis=basis, dtype=np.float64, **NO_CHECKS)
    return basis, matrix.tocsr()


def _index(basis, sites):
    return basis.index("".join("1" if x in sites else "0" for x in range(basis.N)))


def _unit_vector(basis, sites):
    vector = np.zeros(basis.Ns)
    vector[_index(basis, sites)] = 1
    return vector


def quspin_amplitudes(delta, initial, final, times, *, length, steps, build=quspin_hamiltonian):
    """G on a ring, from one run of Lanczos in real arithmetic. A return amplitude needs none of its vectors."""
    from quspin.tools.lanczos import lanczos_full, lanczos_iter

    basis, hamiltonian = build(length, len(initial), delta)
    start = _unit_vector(basis, initial)

    def evolve():
        with _serial_blas():
            if initial == final:
                energies, vectors = lanczos_iter(hamiltonian, start, steps, return_vec_iter=False)
                weights = vectors[0] ** 2
            else:
                energies, vectors, krylov = lanczos_full(hamiltonian, start, steps)
                weights = vectors[0] * (krylov[:, _index(basis, final)] @ vectors)
            return np.exp(-1j * np.outer(times, energies)) @ weights

    return evolve


def quspin_neel_return(length, delta, times, *, steps):
    """G of the Néel state on a short ring, in the sector of its symmetries: a mirror, and a shift with a spin flip."""
    from quspin.basis import spin_basis_general
    from quspin.operators import hamiltonian
    from quspin.tools.lanczos import lanczos_iter

    sites = np.arange(length)
    # QuSpin writes −(y + 1) for a move to site y with a flip.
    symmetries = {"shift": (-((sites + 1) % length + 1), 0), "mirror": (-sites % length, 0)}
    with warnings.catch_warnings():
        # They do commute on the states that both leave unchanged.
        warnings.filterwarnings("ignore", "using non-commuting symmetries")
        basis = spin_basis_general(length, Nup=length // 2, pauli=-1, **symmetries)
    weights = {"+-": 2.0, "-+": 2.0, "zz": delta}
    terms = [[name, [[weight, x, (x + 1) % length] for x in range(length)]] for name, weight in weights.items()]
    matrix = hamiltonian(terms, [], basis=basis, dtype=np.float64, **NO_CHECKS).tocsr()
    start = _unit_vector(basis, range(0, length, 2))

    def evolve():
        energies, vectors = lanczos_iter(matrix, start, steps, return_vec_iter=False)
        return np.exp(-1j * np.outer(times, energies - delta * length)) @ vectors[0] ** 2

    return evolve


def quspin_magnetization(length, delta, initial, times, *, steps):
    """<Z> by time and site on an open chain, from one run of Lanczos in real arithmetic and two matrix products."""
    from quspin.tools.lanczos import lanczos_full

    basis, hamiltonian = quspin_hamiltonian(length, len(initial), delta, "open")
    start = _unit_vector(basis, initial)

    def evolve():
        with _serial_blas():
            energies, vectors, krylov = lanczos_full(hamiltonian, start, steps)
        coefficients = (np.exp(-1j * np.outer(times, energies)) * vectors[0]) @ vectors.T
        real_coefficients = np.vstack([coefficients.real, coefficients.imag])
        shifts = np.arange(length - 1, -1, -1, dtype=basis.states.dtype)
        densities = np.zeros((len(real_coefficients), length))
        # Block by block, the evolved states never leave the cache.
        for first in range(0, basis.Ns, _STATES_PER_BLOCK):
            block = slice(first, first + _STATES_PER_BLOCK)
            occupations = ((basis.states[block, None] >> shifts) & 1).astype(float)
            densities += (real_coefficients @ krylov[:, block]) ** 2 @ occupations
        return 1 - 2 * (densities[: len(times)] + densities[len(times) :])

    return evolve


def tenpy_neel_return(length, delta, t, *, steps, cutoff, eigenvalues=1):
    """log G of the Néel state on a long ring, from infinite TEBD on two sites, with TeNPy's optimised fourth order.

    H is real, so <a|U(t)|a> is the overlap of U(t/2)|a> with its conjugate. On a ring that is the trace of a power of
    their transfer matrix, to which its leading eigenvalues suffice. The first alone gives the infinite chain.
    """
    from tenpy.algorithms.tebd import TEBDEngine
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPS, TransferMatrix
    from tenpy.tools.optimization import temporary_level

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    with temporary_level("skip_arg_checks"):
        model = XXZChain({"L": 2, "Jxx": 4.0, "Jz": 4.0 * delta, "bc_MPS": "infinite"})
        state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]])

    def evolve():
        truncation = {"svd_min": cutoff, "chi_max": None, "trunc_cut": None}
        options = {"order": "4_opt", "dt": t / 2 / steps, "N_steps": steps, "trunc_params": truncation}
        with _serial_blas(), temporary_level("skip_arg_checks"), warnings.catch_warnings():
            # TeNPy documents this order, and yet warns that it is not an integer.
            warnings.filterwarnings("ignore", 'Invalid type for key "order"')
            TEBDEngine(state, model, options).run()
            leading, _ = TransferMatrix(conjugated(state), state, charge_sector=0).eigenvectors(num_ev=eigenvalues)
        cells = length // 2
        return cells * np.log(leading[0]) + np.log(np.sum((leading / leading[0]) ** cells)) + 1j * delta * length * t

    return evolve


@functools.cache
def warm_up():
    """Imports and compiles all that the routes need, which must not count against a peer that runs only once."""
    quspin_amplitudes(1.0, (0, 2), (0, 2), [1], length=8, steps=4)()
    quspin_magnetization(18, 1.0, tuple(range(9)), [1], steps=4)()
    tenpy_neel_return(8, 1.0, 0.5, steps=1, cutoff=1e-6)()


def conjugated(state):
    """The complex conjugate of a TeNPy MPS."""
    result = state.copy()
    for site in range(result.L):
        result.set_B(site, result.get_B(site).complex_conj())
    return result


def qsim_return(length, theta, phi, cycles, down, fused):
    """The return amplitude of an open fSim circuit, in single precision, on two threads.

    One amplitude is asked for, so that the state is never copied into Python.
    """
    qubits = cirq.LineQubit.range(length)
    cycle = [
        cirq.FSimGate(theta, phi)(qubits[x], qubits[x + 1]) for first in (0, 1) for x in range(first, length - 1, 2)
    ]
    circuit = cirq.Circuit([cirq.X(qubits[x]) for x in down], cycle * cycles)
    simulator = qsimcirq.QSimSimulator(qsimcirq.QSimOptions(max_fused_gate_size=fused, cpu_threads=2))
    return lambda: simulator.compute_amplitudes(circuit, [sum(1 << length - 1 - x for x in down)])[0]
