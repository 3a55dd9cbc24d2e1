"""Two TeNPy simulations that write HDF5, each verified as TeNPy left it. One has too small a bond dimension."""

import sys
import warnings

import tenpy
from study_output import folder

from qtm.cli import main

FLAGS = "--length 14 --boundary open --units spin --delta 1 --state neel --tolerance 1e-5"


def simulate(path, bond_dimension):
    tenpy.run_simulation(
        "RealTimeEvolution",
        output_filename=str(path),
        overwrite_output=True,
        log_params={"to_stdout": "ERROR", "to_file": None},
        model_class="SpinChain",
        model_params={"L": 14, "S": 0.5, "Jx": 1.0, "Jy": 1.0, "Jz": 1.0, "bc_MPS": "finite", "conserve": "Sz"},
        initial_state_params={"method": "lat_product_state", "product_state": [["down"], ["up"]]},
        algorithm_class="TEBDEngine",
        algorithm_params={
            "order": 4,
            "dt": 0.1,
            "N_steps": 2,
            "trunc_params": {"chi_max": bond_dimension, "svd_min": 1e-12},
        },
        final_time=3.9,
        connect_measurements=[("tenpy.simulations.measurement", "m_onsite_expectation_value", {"opname": "Sz"})],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    statuses = []
    for bond_dimension in (128, 12):
        simulate(path := folder() / f"tenpy_chi_{bond_dimension}.h5", bond_dimension)
        print(f"\n$ qtm verify {path} {FLAGS}", flush=True)
        statuses.append(main(["verify", str(path), *FLAGS.split(), "--plot", str(path.with_suffix(".png"))]))
    sys.exit(0 if statuses == [0, 1] else "The first file should have passed, and the second failed.")
