"""What can be recovered of an oscillation, at the quadrature points."""

from collections.abc import Callable

import numpy as np

from fenics_visco.results.oscillation import Stresses


def _matrices(stresses: Stresses) -> list[np.ndarray]:
    return [np.moveaxis(own, -1, 0) for own in stresses]


def _symmetric(tensors: np.ndarray) -> np.ndarray:
    return np.moveaxis(tensors + tensors.swapaxes(1, 2), 0, -1) / 2


def _volume(stresses: Stresses) -> np.ndarray:
    F, _, dF, _ = _matrices(stresses)
    return np.linalg.det(F) * np.einsum("nij,nji->n", np.linalg.inv(F), dF)


def _cauchy(stresses: Stresses) -> np.ndarray:
    F, P, dF, dP = _matrices(stresses)
    J, dJ = np.linalg.det(F)[:, None, None], _volume(stresses)[:, None, None]
    return _symmetric(((dP - dJ / J * P) @ F.swapaxes(1, 2) + P @ dF.swapaxes(1, 2)) / J)


def _second_piola(stresses: Stresses) -> np.ndarray:
    F, P, dF, dP = _matrices(stresses)
    inverse = np.linalg.inv(F)
    return _symmetric(inverse @ (dP - dF @ inverse @ P))


def _von_mises(stresses: Stresses) -> np.ndarray:
    """The peak within a cycle, for the part of the stress that oscillates."""
    stress = _cauchy(stresses)
    deviator = stress - np.trace(stress) / 3 * np.eye(3)[..., None]
    mean, swing = (np.abs((deviator * own).sum(axis=(0, 1))) for own in (deviator.conj(), deviator))
    return np.sqrt(0.75 * (mean + swing))


AMPLITUDES: dict[str, Callable[[Stresses], np.ndarray]] = {
    "cauchy_stress": _cauchy,
    "piola_stress": lambda stresses: stresses.d_piola,
    "second_piola_stress": _second_piola,
    "von_mises_stress": _von_mises,
    "J": _volume,
}
