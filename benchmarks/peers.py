"""The fastest routes that QuSpin and TeNPy offer for this model."""

import logging

import numpy as np


def quspin_hamiltonian(length, magnons, delta):
    """Without the constant −ΔL. QuSpin's set bits stand for the magnons."""
    from quspin.basis import spin_basis_1d, spin_basis_general
    from quspin.operators import hamiltonian

    basis = (spin_basis_1d if length <= 32 else spin_basis_general)(length, Nup=magnons, pauli=-1)
    bonds = [(x, (x + 1) % length) for x in range(length)]
    terms = [[name, [[weight, *bond] for bond in bonds]] for name, weight in (("+-", 2.0), ("-+", 2.0), ("zz", delta))]
    checks = dict.fromkeys(("check_herm", "check_symm", "check_pcon"), False)
    return basis, hamiltonian(terms, [], basis=basis, dtype=np.float64, **checks)


def quspin_amplitudes(length, delta, initial, final, times, steps):
    """Build H in the sector, then run Lanczos in real arithmetic."""
    from quspin.tools.lanczos import lanczos_iter

    basis, hamiltonian = quspin_hamiltonian(length, len(initial), delta)
    first, last = (basis.index("".join("01"[x in sites] for x in range(length))) for sites in (initial, final))
    start = np.zeros(basis.Ns)
    start[first] = 1
    if first == last:
        energies, vectors = lanczos_iter(hamiltonian, start, steps, return_vec_iter=False)
        weights = vectors[0] ** 2
    else:
        energies, vectors, krylov = lanczos_iter(hamiltonian, start, steps)
        weights = vectors[0] * (np.array([vector[last] for vector in krylov]) @ vectors)
    return np.exp(-1j * np.outer(times, energies - delta * length)) @ weights


def tenpy_neel_return(length, delta, t, steps, chi, order=4):
    """Fold the ring, group pairs of sites, run TEBD to t/2, and take the state's product with itself."""
    from tenpy.algorithms.tebd import TEBDEngine
    from tenpy.models.model import NearestNeighborModel
    from tenpy.models.spins import SpinModel
    from tenpy.networks.mps import MPS

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    geometry = {"L": length, "bc_MPS": "finite", "bc_x": "periodic", "order": "folded"}
    couplings = {"S": 0.5, "Jx": 4.0, "Jy": 4.0, "Jz": 4.0 * delta, "conserve": "Sz"}

    model = SpinModel({"lattice": "Chain"} | geometry | couplings)
    state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]])
    model.group_sites(2)
    state.group_sites(2)
    truncation = {"chi_max": chi, "svd_min": 1e-12}
    options = {"order": order, "dt": t / 2 / steps, "N_steps": steps, "trunc_params": truncation}
    options["max_N_sites_per_ring"] = length
    TEBDEngine(state, NearestNeighborModel.from_MPOModel(model), options).run()
    # H is real, so <a|U(t)|a> is the product of U(t/2)|a> with itself, unconjugated.
    mirror = state.copy()
    for site in range(mirror.L):
        mirror.set_B(site, mirror.get_B(site).complex_conj())
    return mirror.overlap(state) * np.exp(1j * delta * length * t)
