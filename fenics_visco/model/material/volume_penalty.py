"""The penalty on the local volume that the package adds to a material's own."""

from collections.abc import Sequence

import numpy as np

from fenics_visco.arguments import Array
from fenics_visco.kernels.symbols import number
from fenics_visco.materials import Material
from fenics_visco.materials.material import NEVER_PENALISED
from fenics_visco.state import State

#: The key of each region's added penalty.
VOLUME_PENALTY = "added volume_penalty"
#: The added penalty, as a multiple of the shear modulus.
_OF_MODULUS = 2.0


class AddedPenalty:
    """What is added to each material's modulus γ. It is zero at first, and is part of the state.

    A material with ``volume_penalty=None`` keeps one once its cells need it. Any material may get
    one on trial. Kernels read the values from symbols, so a change compiles nothing.

    Attributes:
        automatic: Which regions have ``volume_penalty=None``.
        given: Which have a penalty of their own.
    """

    def __init__(self, materials: Sequence[Material]) -> None:
        self.automatic = np.array([law.volume_penalty is None for law in materials])
        self.given = np.array([law._penalised for law in materials])
        self._any_automatic = bool(self.automatic.any())
        self._symbols = [number() for _ in materials]
        #: The values that kernels now see.
        self.values = np.zeros(len(materials))

    def added_to(self, material: Material, index: int) -> Material:
        """A region's material, with the symbol for what is added to its penalty."""
        if material.volume_penalty is NEVER_PENALISED:
            return material
        own = material.volume_penalty if self.given[index] else 0
        return material._replaced(volume_penalty=own + self._symbols[index])

    def bind(self, state: State) -> None:
        """Let the kernels see the penalties of a state."""
        if state[VOLUME_PENALTY] is self.values:
            return
        self.values = state[VOLUME_PENALTY]
        for symbol, value in zip(self._symbols, self.values, strict=True):
            symbol.set(value)

    def is_in_reserve(self, state: State) -> bool:
        """Whether there is an automatic penalty that a state does not have yet."""
        return self._any_automatic and not state[VOLUME_PENALTY].any()

    def resumed(self, stored: State) -> State:
        """A stored state with no added penalty where the material now says what it wants."""
        return stored.with_values({VOLUME_PENALTY: stored[VOLUME_PENALTY] * self.automatic})

    def raised(self, state: State, moduli: Array, *, everywhere: bool = False) -> State:
        """A state with more penalty in the automatic regions, given all regions' shear moduli."""
        moduli = np.where(moduli > 0, moduli, moduli.max() or 1.0)
        added = _OF_MODULUS * moduli * (self.automatic | everywhere)
        return state.with_values({VOLUME_PENALTY: state[VOLUME_PENALTY] + added})


def has_new_penalty(state: State) -> bool:
    """Whether a state has just been given a penalty, and so has to find its equilibrium anew."""
    return any(event.topic == VOLUME_PENALTY and event.time == state.time for event in state.events)
