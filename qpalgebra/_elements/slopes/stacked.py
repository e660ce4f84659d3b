"""The back end for paired states, and for determinants with few points or a large interaction.

It works on stacks of matrices, one for each point. Let Q and X be the bra's frame and partner, and
Q' the frame of the rotated ket. Then

    Y = Q' (Q†Q')⁻¹ = Q + X Z

holds the contractions ⟨β_k c_i⟩ on top of ⟨β_k c†_i⟩, the ket is exp(½ Σ Z β†β†) on the bra's
vacuum, and all densities are products of Y and X. With the fields h, Δ and Δ̄ of those densities,

    ⟨β_l β_k H⟩ = E Z_kl + W_kl − W_lk,    W = Y₂ᵀ h Y₁ + ½ Y₂ᵀ Δ Y₂ − ½ Y₁ᵀ Δ̄ Y₁.
"""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpalgebra._elements.slopes.grid import StackedGrid
from qpalgebra._elements.slopes.interface import Request, SlopeBackend
from qpalgebra._elements.slopes.vacua import Manifold, ModeBlock, Vacuum
from qpalgebra._gaussian import GaussianForm
from qpalgebra._operators import Polynomial
from qpalgebra._support.checks import Array
from qpalgebra.linalg import slogpf

_ENTRIES_AT_ONCE = 2**16
_ENTRIES_KEPT = 2**19


class _Rotations(NamedTuple):
    """The distinct matrices R of one block, their R⁻ᵀ and det R, and which one each point has."""

    matrices: Array
    duals: Array
    determinants: Array
    of_point: Array


def _with_hidden_variables(form: GaussianForm, modes: Array) -> Array:
    """M in the block's factor ∫dθ exp(½ (θ, x) M (θ, x)), with one θ for each flipped mode."""
    flipped = np.flatnonzero(form.flips[modes])
    hidden, places = np.arange(len(flipped)), len(flipped) + np.arange(len(modes))
    matrix = np.zeros((len(flipped) + len(modes),) * 2, complex)
    ties, places[flipped] = places[flipped], hidden
    matrix[places[:, None], places] = form.matrix[modes[:, None], modes]
    matrix[hidden, ties], matrix[ties, hidden] = 1, -1
    return matrix


def _log_overlaps(
    bra: GaussianForm, ket: GaussianForm, modes: Array, rotations: _Rotations
) -> Array:
    """The logarithms of one block's factor in ⟨a|R|b⟩, from a Pfaffian with bounded entries."""
    left, right = _with_hidden_variables(bra, modes), _with_hidden_variables(ket, modes)
    size, edge = len(modes), len(left)
    matrix = np.zeros((len(rotations.duals), *(edge + len(right),) * 2), complex)
    matrix[:, :edge, :edge], matrix[:, edge:, edge:] = -left.conj(), right
    matrix[:, edge - size : edge, -size:] = rotations.duals
    matrix[:, -size:, edge - size : edge] = -rotations.duals.swapaxes(1, 2)
    phase, log = slogpf(matrix)
    return log + np.log(phase * rotations.determinants * (-1) ** (len(right) // 2))


def _log_scale(form: GaussianForm, blocks: list[ModeBlock]) -> complex:
    """The logarithm of the form's scale, with its flips sorted by block."""
    order = np.concatenate([block.modes[form.flips[block.modes]] for block in blocks])
    swaps = np.triu(order[:, None] > order).sum()
    return form.scale.log_abs + np.log(complex(form.scale.phase) * (-1) ** swaps)


def _inverses(matrices: Array) -> Array:
    """Singular matrices give NaN."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.inv(matrices)
    regular = np.linalg.slogdet(matrices)[0] != 0
    inverses = np.full_like(matrices, np.nan)
    inverses[regular] = np.linalg.inv(matrices[regular])
    return inverses


class StackedSlopes(SlopeBackend):
    """Any operator gives the fields, in the way that suits its structure."""

    def __init__(
        self, operator: Polynomial, manifold: Manifold, grid: StackedGrid, limit: float
    ) -> None:
        super().__init__(operator, manifold, grid, limit)
        self.blocks, self.paired = manifold.blocks(grid.links), manifold.particles is None
        self._kept: dict[range, list[_Rotations]] = {}

    @property
    def seconds_per_point(self) -> float:
        products = sum(len(block.modes) ** 3 for block in self.blocks)
        fields = self.operator.field_cost(self.paired)
        return 5e-9 * products + 5e-10 * fields + 5e-4 / self.grid.size

    def _batches(self, turns: slice) -> Iterator[tuple[slice, list[_Rotations]]]:
        grid, entries = self.grid, self.operator.modes**2
        own, step = range(grid.shape[0])[turns], max(_ENTRIES_AT_ONCE // entries, 1)
        points = range(own.start * grid.shape[1], own.stop * grid.shape[1])
        for start in range(0, len(points), step):
            batch = points[start : start + step]
            rotations = self._kept.get(batch) or self._rotations(grid.matrices(np.array(batch)))
            if grid.size * entries <= _ENTRIES_KEPT:
                self._kept[batch] = rotations
            yield slice(start, start + step), rotations

    def _rotations(self, matrices: Array) -> list[_Rotations]:
        found = []
        for block in self.blocks:
            own = np.ascontiguousarray(matrices[:, block.modes[:, None], block.modes], complex)
            seen: dict[bytes, int] = {}
            first = [seen.setdefault((m.round(14) + 0).tobytes(), k) for k, m in enumerate(own)]
            kept, of_point = np.unique(first, return_inverse=True)
            duals = np.linalg.inv(own[kept]).swapaxes(1, 2)
            found.append(_Rotations(own[kept], duals, np.linalg.det(own[kept]), of_point))
        return found

    def _by_wick(self, request: Request, slopes: Array) -> tuple[Array, Array]:
        shares = request.shares.reshape(2, len(request.kets), -1)
        values, unsafe = np.zeros_like(shares), np.zeros(shares.shape[1:], bool)
        for points, rotations in self._batches(request.turns):
            for k, ket in enumerate(request.kets):
                own = shares[:, k, points] if request.sides else None
                found = self._batch(request.bra, ket, rotations, own, slopes[0, :, k])
                values[:, k, points], unsafe[k, points] = found
        return values.reshape(request.shares.shape), unsafe.reshape(request.shares.shape[1:])

    def _contractions(
        self, bra: Vacuum, ket: Vacuum, block: ModeBlock, rotations: _Rotations
    ) -> tuple[Array, Array, Array]:
        """The block's X, and its Y and the logarithm of its overlap for each distinct rotation."""
        size, holes = len(block.modes), block.holes
        own = np.concatenate([block.modes, block.modes + bra.modes])[:, None], block.quasiparticles
        frame = ket.frame[own]
        moved = np.hstack((rotations.matrices @ frame[:size], rotations.duals @ frame[size:]))
        overlaps = bra.frame[own].conj().T @ moved
        if self.paired:
            logs = _log_overlaps(bra.ket.form, ket.ket.form, block.modes, rotations)
        else:
            phase, log = np.linalg.slogdet(overlaps[:, :holes, :holes])
            logs = log + np.log(phase)
        return bra.partner[own], moved @ _inverses(overlaps), logs

    def _batch(
        self, bra: Vacuum, ket: Vacuum, batch: list[_Rotations], shares: Array | None, slopes: Array
    ) -> tuple[Array, Array]:
        modes, count = bra.modes, len(batch[0].of_point)
        densities = np.zeros((3 if self.paired else 1, count, modes, modes), complex)
        logs, squares, parts = np.zeros(count, complex), np.zeros(count), []
        if self.paired:
            logs += np.conj(_log_scale(bra.ket.form, self.blocks))
            logs += _log_scale(ket.ket.form, self.blocks)
        for block, rotations in zip(self.blocks, batch, strict=True):
            x, y, own_logs = self._contractions(bra, ket, block, rotations)
            size, of_point = len(block.modes), rotations.of_point
            own_squares = (y.real**2 + y.imag**2).sum(axis=(1, 2)) - size
            logs, squares = logs + own_logs[of_point], squares + own_squares[of_point]
            y[~(own_squares < 1e100)] = 0
            upper, lower = y[:, :size], y[:, size:]
            found = [upper @ x[size:].T]
            if self.paired:
                found += [upper @ x[:size].T, x[size:] @ lower.swapaxes(1, 2)]
            for density, part in zip(densities, found, strict=True):
                density[:, block.modes[:, None], block.modes] = part[of_point]
            parts.append((x, y))
        overlaps = np.exp(logs)
        safe = (np.abs(overlaps) ** 2 * squares**3 + squares < self.limit**2) & (
            logs.real > -np.inf
        )
        overlaps[~safe] = 0
        if shares is None:
            return np.array([overlaps, overlaps * self.operator.mean(*densities)]), ~safe

        energies, *fields = self.operator.fields(*densities)
        values, total = (
            np.array([overlaps, overlaps * energies]),
            np.zeros((2, modes, modes), complex),
        )
        for block, rotations, (x, y) in zip(self.blocks, batch, parts, strict=True):
            # All is linear in the fields, so the points that share a rotation are added first.
            members = np.arange(len(y))[:, None] == rotations.of_point
            size, weights = len(block.modes), members * (shares[1] * overlaps)
            normal, *pairing = (
                np.tensordot(weights, field[:, block.modes[:, None], block.modes], 1)
                for field in fields[: len(densities)]
            )
            upper, lower = y[:, :size], y[:, size:]
            acted = np.hstack((np.zeros_like(upper), normal @ upper))
            if self.paired:
                acted += np.hstack((-pairing[1] @ upper, pairing[0] @ lower)) / 2
            linked = y.reshape(-1, size).T @ acted.reshape(-1, size)
            own = x.conj().T @ np.tensordot((shares * values) @ members.T, y, 1)
            own[1] += linked - linked.T
            total[:, block.quasiparticles[:, None], block.quasiparticles] = own
        slopes += total[:, *self.manifold.pairs]
        return values, ~safe
