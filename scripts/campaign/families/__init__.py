"""The families of problems, and how often each is drawn."""

from functools import partial

from campaign.draw import Draw
from campaign.families import equilibrium, lattices, levels, long_chains, short_chains, states

FAMILIES = {
    short_chains.few_on_a_ring: 20,
    short_chains.many_on_a_ring: 10,
    short_chains.block_on_a_ring: 1,
    short_chains.by_columns: 8,
    short_chains.block_moves: 3,
    short_chains.by_rows: 8,
    short_chains.any_amplitude: 10,
    short_chains.summed_amplitude: 2,
    short_chains.circuit_amplitude: 8,
    short_chains.any_observation: 10,
    short_chains.free_observation: 3,
    short_chains.observation_by_rows: 8,
    short_chains.circuit_observation: 8,
    short_chains.after_a_quench: 2,
    short_chains.barrier: 1,
    short_chains.extreme_quench: 6,
    short_chains.late_quench: 2,
    short_chains.polarised: 4,
    short_chains.wider_sector: 2,
    long_chains.few_on_a_long_ring: 8,
    long_chains.late_pair: 2,
    long_chains.sparse_amplitude: 3,
    partial(long_chains.sparse_amplitude, is_circuit=True): 2,
    long_chains.sparse_observation: 3,
    partial(long_chains.sparse_observation, is_circuit=True): 2,
    long_chains.dense_observation: 3,
    partial(long_chains.dense_observation, is_circuit=True): 2,
    long_chains.folded_observation: 2,
    long_chains.very_long_chain: 2,
    long_chains.cell_averages: 2,
    partial(long_chains.cell_averages, is_circuit=True): 1,
    long_chains.cell_return: 4,
    long_chains.shallow_amplitude: 2,
    long_chains.free_ring: 1,
    long_chains.free_rate: 1,
    lattices.short_lattice: 8,
    lattices.long_lattice: 3,
    lattices.limit: 6,
    equilibrium.short_thermodynamics: 6,
    equilibrium.thermodynamics_by_rows: 2,
    equilibrium.ring_thermodynamics: 1,
    equilibrium.hot_thermodynamics: 2,
    equilibrium.infinite_thermodynamics: 1,
    equilibrium.cold_free_thermodynamics: 1,
    equilibrium.short_ground_energy: 5,
    equilibrium.longer_ground_energy: 1,
    equilibrium.infinite_ground_energy: 1,
    equilibrium.short_correlation: 5,
    equilibrium.ground_correlation: 4,
    equilibrium.circuit_correlation: 1,
    equilibrium.structure_factor: 3,
    equilibrium.infinite_correlation: 1,
    states.from_blocks: 8,
    states.from_repeated_blocks: 1,
    states.from_the_ground_state: 4,
    states.eigenstate: 3,
    states.mean_over_time: 3,
    levels.lowest: 6,
    levels.of_a_wider_sector: 3,
    levels.with_symmetries: 4,
    levels.spacings: 1,
    levels.of_a_long_free_chain: 1,
    levels.long_ground_energy: 1,
}
_LOTS = [family for family, weight in FAMILIES.items() for _ in range(weight)]


def drawn(seed, number):
    """Each problem has a generator of its own, so that one can be made without the others."""
    draw = Draw(seed, number)
    return draw.one_of(*_LOTS)(draw)
