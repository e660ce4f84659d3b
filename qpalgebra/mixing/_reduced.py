"""Reduced matrix elements of spherical tensors between two sets of levels."""

import threading
import weakref
from collections.abc import Sequence

import numpy as np

from qpalgebra._support.checks import Array
from qpalgebra.mixing._waves import Waves
from qpalgebra.projection import SphericalTensor, project

_REMEMBERED_TENSORS = 64

# By the initial levels, then the final ones, for as long as both live.
_known: weakref.WeakKeyDictionary[
    Waves, weakref.WeakKeyDictionary[Waves, dict[SphericalTensor, Array]]
] = weakref.WeakKeyDictionary()
_lock = threading.Lock()


def reduced_matrices(final: Waves, tensors: Sequence[SphericalTensor], initial: Waves) -> Array:
    """``⟨f‖T‖i⟩`` as [tensor, f, i], for tensors that lead from the one nucleus and parity to the
    other. One projection serves all tensors and all levels."""
    with _lock:
        known = _known.setdefault(initial, weakref.WeakKeyDictionary()).setdefault(final, {})
        found = {tensor: known[tensor] for tensor in tensors if tensor in known}
    missing = [tensor for tensor in tensors if tensor not in found]
    if missing:
        found |= zip(missing, _computed(final, missing, initial), strict=True)
        with _lock:
            if len(known) > _REMEMBERED_TENSORS:
                known.clear()
            known |= found
    return np.array([found[tensor] for tensor in tensors])


def known_elements(sets: Sequence[Waves]) -> list[tuple[Waves, SphericalTensor, Waves, Array]]:
    """Each ``⟨f‖T‖i⟩`` computed so far among these sets of levels, after its f, T and i."""
    with _lock:
        return [
            (final, tensor, initial, matrix)
            for initial in sets
            if initial in _known
            for final in sets
            for tensor, matrix in _known[initial].get(final, {}).items()
        ]


def remember_element(final: Waves, tensor: SphericalTensor, initial: Waves, matrix: Array) -> None:
    """Enter one item of ``known_elements``."""
    with _lock:
        known = _known.setdefault(initial, weakref.WeakKeyDictionary()).setdefault(final, {})
        known.setdefault(tensor, matrix)


def _computed(final: Waves, tensors: list[SphericalTensor], initial: Waves) -> Array:
    result = np.zeros((len(tensors), len(final.coefficients), len(initial.coefficients)), complex)
    allowed = {
        str(place): tensor
        for place, tensor in enumerate(tensors)
        if abs(final.spin - initial.spin) <= tensor.rank <= final.spin + initial.spin
    }
    if not (allowed and result.size):
        return result
    nucleus = initial.nucleus
    kernels = project(
        [ket.dag() for ket in final.kets],
        list(initial.kets),
        allowed,
        basis=nucleus.basis,
        protons=nucleus.protons,
        neutrons=nucleus.neutrons,
        spins=initial.spin,
        parity=initial.parity if len(set(nucleus.basis.parities)) > 1 else None,
        bra_configs=final.configs,
        ket_configs=initial.configs,
        grid=nucleus.grid,
        check_symmetry=False,
    )
    for name in allowed:
        between = kernels.reduced(name, final.spin, initial.spin)
        acted = np.tensordot(final.coefficients.conj(), between, 2)
        result[int(name)] = np.tensordot(acted, initial.coefficients, ((1, 2), (1, 2)))
    return result
