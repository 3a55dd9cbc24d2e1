"""Late times, and the mean over all times, from all eigenvectors of a sector."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qtm.exact import measuring, rays
from qtm.exact.frame import Framed
from qtm.exact.levels.classes import SymmetryClass
from qtm.exact.levels.lanczos import norm_bound
from qtm.exact.measuring import Measuring
from qtm.exact.sector import Sector, SectorVector
from qtm.exact.stepping import Evolved
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import Terms
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.model.superposition import Component
from qtm.numerics import progress, subsets
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON, Scaled


class DiagonalEvolution:
    """For a Hermitian H at real times. It takes the same arguments as `SeriesEvolution`."""

    def __init__(self, terms: Terms, initial: Component, times: np.ndarray) -> None:
        self._initial, self._times, self.sector = initial, times, Sector(terms.length, initial.magnons)
        self._class = SymmetryClass(terms.flipped() if self.sector.flipped else terms, self.sector.particles)
        self.constant = self._class.terms.diagonal()[2].real

    def cost(self) -> tuple[float, float]:
        size, parts, cost = self._class.size, 1 if self._class.is_real else 2, COSTS.equilibrium
        seconds = size**2 * (
            size * cost.eigenvectors_seconds * (2 * parts - 1) + 40 * len(self._times) * cost.product_seconds
        )
        return seconds + 5 * cost.block_seconds + len(self._times) * COSTS.evolution.time_seconds, 48 * parts * size**2

    @cached_property
    def eigenstates(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The energies, the vectors in columns, the coefficients of the initial state, and each ‖(H − E)·vector‖."""
        matrix, initial = self._class.matrix(), self._initial
        with single_threaded():
            energies, vectors = np.linalg.eigh(matrix.toarray())
            residuals = np.linalg.norm(matrix @ vectors - vectors * energies, axis=0)
            if initial.sites is None:
                start = _times(vectors.T, self.sector.reordered(initial.coefficients).conj()).conj()
            else:
                start = (
                    initial.coefficients
                    @ vectors[[subsets.rank(self.sector.particle_sites(row)) for row in initial.sites]].conj()
                )
        # The entries of H and of the residual are rounded too.
        rounding = EPSILON * (np.abs(energies) + norm_bound(self._class.terms, self.sector.particles) / 4)
        return energies, vectors, start, residuals + rounding

    def states(self) -> Iterator[Evolved]:
        """The error of the state grows at the rate ‖R·c‖, for the residuals R, which are as good as orthogonal."""
        energies, vectors, start, residuals = self.eigenstates
        norm, rate = self._initial.norm, 1.5 * float(np.linalg.norm(residuals * start))
        fixed = self._initial.error + EPSILON * (8 + math.sqrt(len(start))) * norm
        for ray in rays.by_direction(self._times):
            for place in ray.tolist():
                t = self._times[place].real
                with single_threaded():
                    vector = _times(vectors, start / norm * np.exp(-1j * energies * t))
                size = Scaled(complex(norm), fixed + rate * abs(t)) * Scaled.exp(-1j * self.constant * t)
                yield Evolved(place, SectorVector(self.sector, [vector]), size)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Without making a real matrix complex."""
    return np.asarray(
        matrix @ vector if np.iscomplexobj(matrix) else (matrix @ np.stack([vector.real, vector.imag], 1)) @ [1, 1j]
    )


def plan_mean(observation: Observation, units: tuple[float, float]) -> Plan[Readings]:
    """Σ <P ψ| O |P ψ> over the projectors P on the levels of scale·H + field·M. units: that scale and field.

    Levels that coincide within their residuals count as one. Two others mix by a residual over their distance.
    """
    h, (scale, field), measurements = observation.hamiltonian, units, observation.measurements
    framed = Framed(h, list(observation.initial.components()), np.ones(1), 0.0, whole=True)
    parts = [DiagonalEvolution(framed.terms, state, np.ones(1)) for state in framed.states]
    magnons = [own.magnons for own in observation.initial.components()]
    sectors = [state.magnons for state in framed.states]
    seconds, memory = np.sum([part.cost() for part in parts], axis=0)
    seconds += sum(math.comb(h.length, m) for m in magnons) * (
        2e-4 + measuring.cost(framed.frame, sectors, measurements, False)[0] / len(parts)
    )

    def run() -> Readings:
        found = [part.eigenstates for part in parts]
        zeeman = [field * (h.length - 2 * m) + scale * part.constant for m, part in zip(magnons, parts, strict=True)]
        energies = np.concatenate([scale * own[0] + shift for own, shift in zip(found, zeeman, strict=True)])
        weights = np.concatenate([np.abs(own[2]) ** 2 for own in found])
        residuals = abs(scale) * np.concatenate([own[3] for own in found]) + 2 * EPSILON * np.abs(energies)
        order = np.argsort(energies, kind="stable")
        levels = np.empty(len(order), dtype=int)
        levels[order] = np.append(0, np.cumsum(np.diff(energies[order]) > 4 * residuals.max()))
        mixing = sum(
            math.sqrt(weights[i] * np.sum(weights[levels != level] / (energies[levels != level] - energies[i]) ** 2))
            * residuals[i]
            for i, level in enumerate(progress.track(levels.tolist(), ""))
        )
        distance = observation.initial.error + mixing + EPSILON * (8 + math.sqrt(len(order)))
        totals, errors = [np.zeros((1, own.entries), dtype=complex) for own in measurements], [0.0] * len(measurements)
        shares, by_part = np.bincount(levels, weights), np.split(levels, np.cumsum([len(own[0]) for own in found])[:-1])
        for level in progress.track(np.flatnonzero(shares > 1e-40).tolist() if measurements else [], "levels"):
            pieces = [
                (part.sector, own[1][:, is_in] @ own[2][is_in])
                for part, own, ids in zip(parts, found, by_part, strict=True)
                if own[2][is_in := ids == level].any()
            ]
            norms = [float(np.linalg.norm(vector)) for _, vector in pieces]
            vectors = [
                (norm / math.sqrt(shares[level]), SectorVector(sector, [vector / norm + 0j]))
                for norm, (sector, vector) in zip(norms, pieces, strict=True)
                if norm
            ]
            state = Measuring(framed.frame, vectors, distance)
            for k, measurement in enumerate(measurements):
                values, errors[k] = state.measure(measurement)
                totals[k] += shares[level] * values
        details = {"levels": len(shares), "echo": (float(shares @ shares), 4 * distance)}
        return Readings(totals, [np.full(own.shape, error) for own, error in zip(totals, errors, strict=True)], details)

    return Plan(float(seconds), float(memory), run)
