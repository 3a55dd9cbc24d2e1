"""TeNPy's DMRG and QuSpin's eigsh, each verified as it was saved. One run has too small a bond dimension."""

import sys
import warnings

import numpy as np
import tenpy
from quspin.basis import spin_basis_1d
from quspin.operators import hamiltonian
from study_output import folder

from qtm.cli import main


def tenpy_dmrg(path, bond_dimension):
    tenpy.run_simulation(
        "GroundStateSearch",
        output_filename=str(path),
        overwrite_output=True,
        log_params={"to_stdout": "ERROR", "to_file": None},
        model_class="SpinChain",
        model_params={"L": 32, "S": 0.5, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "bc_MPS": "finite", "conserve": "Sz"},
        initial_state_params={"method": "lat_product_state", "product_state": [["down"], ["up"]]},
        algorithm_params={"trunc_params": {"chi_max": bond_dimension, "svd_min": 1e-10}, "max_trunc_err": 1},
    )
    return f"{path} --length 32 --boundary open --units spin --delta 1"


def quspin_levels(path):
    bonds = [[0.5, x, (x + 1) % 14] for x in range(14)]
    h = hamiltonian(
        [[name, bonds] for name in ("+-", "-+", "zz")], [], basis=spin_basis_1d(14, Nup=7, kblock=2, pauli=False)
    )
    energies, vectors = h.eigsh(k=4, which="SA")
    np.savez(path, E=energies, V=vectors)
    return f"{path} --length 14 --units spin --delta 0.5 --magnons 7 --momentum 2"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = [*(tenpy_dmrg(folder() / f"dmrg_chi_{n}.h5", n) for n in (100, 12)), quspin_levels(folder() / "eigsh.npz")]
    statuses = []
    for line in lines:
        print(f"\n$ qtm verify {line}", flush=True)
        statuses.append(main(["verify", *line.split()]))
    sys.exit(0 if statuses == [0, 1, 0] else "Only the second file should have failed.")
