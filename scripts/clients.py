"""TeNPy's TEBD and Cirq's fSim gates beside the circuits that stand for them. It fails if any differs."""

import logging
import math
import sys

import cirq
import numpy as np
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.spins import SpinChain
from tenpy.networks.mps import MPS

import qtm

DELTA, STEP, STEPS = 0.7, 0.25, 4
# The clients run in doubles, with no truncation to speak of.
PRECISION = 1e-10


def by_tenpy(length, order, steps):
    """<Sᶻ> on each site of the chain or of its cell, from the Néel state."""
    is_finite, sites = length < math.inf, length if length < math.inf else 2
    geometry = {"L": sites, "bc_MPS": "finite" if is_finite else "infinite"}
    model = SpinChain(geometry | {"S": 0.5, "Jx": 1.0, "Jy": 1.0, "Jz": DELTA, "conserve": "Sz"})
    state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]], allow_incommensurate=True)
    truncation = {"chi_max": 1000, "svd_min": 1e-14, "trunc_cut": None}
    TEBDEngine(state, model, {"order": order, "dt": STEP, "N_steps": steps, "trunc_params": truncation}).run()
    return state.expectation_value("Sz")


def tenpy_rows():
    for length in (9, 10, math.inf):
        chain = qtm.Chain(length, DELTA, boundary="periodic" if length == math.inf else "open", units="spin")
        for order in (1, 2, 4):
            theirs, t = by_tenpy(length, order, STEPS), STEPS * STEP
            own, continuous = (
                qtm.observe(model, "neel", t, "Sz", sites=range(len(theirs)), atol=PRECISION / 2).value
                for model in (chain.trotter(STEP, order), chain)
            )
            yield f"TeNPy, L = {length}, order {order}", np.abs(own - theirs).max(), np.abs(continuous - theirs).max()


def cirq_rows(theta=0.4 * np.pi, phi=0.8 * np.pi, cycles=5):
    for length, boundary in ((9, "open"), (10, "open"), (10, "periodic")):
        qubits, bonds = cirq.LineQubit.range(length), range(length - 1 if boundary == "open" else length)
        cycle = [cirq.FSimGate(theta, phi)(qubits[x], qubits[(x + 1) % length]) for x in [*bonds[::2], *bonds[1::2]]]
        start = cirq.testing.random_superposition(2**length, random_state=1)
        theirs = cirq.Circuit(cycle * cycles).final_state_vector(initial_state=start, dtype=np.complex128)
        own = qtm.evolve(qtm.Circuit.fsim(length, theta, phi, boundary), start, cycles).vector
        yield f"Cirq, L = {length}, {boundary}", np.abs(own - theirs).max(), math.nan


if __name__ == "__main__":
    logging.getLogger("tenpy").setLevel(logging.ERROR)
    print(f"{'Client':<28}{'from our circuit':>18}{'from continuous time':>22}")
    rows = [*tenpy_rows(), *cirq_rows()]
    for name, distance, trotter_error in rows:
        print(f"{name:<28}{distance:18.1e}{'' if math.isnan(trotter_error) else f'{trotter_error:.1e}':>22}")
    sys.exit(0 if all(distance <= PRECISION for _, distance, _ in rows) else "A client differs from its circuit.")
