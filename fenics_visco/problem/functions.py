"""The DOLFINx functions in which users see a state."""

from functools import cache, cached_property

import basix.ufl
from dolfinx import fem

from fenics_visco.materials.tensors import Layout
from fenics_visco.model import internal_variables
from fenics_visco.model.model import Model
from fenics_visco.model.state import DISPLACEMENT, PRESSURE, TEMPERATURE, VELOCITY, State


class StateFunctions:
    """Copies of the accepted state. All of it is collective.

    Attributes:
        fields: The displacement, the velocity, the pressure and any temperature, by name.
    """

    def __init__(self, model: Model, state: State) -> None:
        self._model, vectors = model, model.vector_field.basis
        self._bases = {DISPLACEMENT: vectors, VELOCITY: vectors}
        self._bases[PRESSURE] = model.pressure_field.basis
        if model.temperature:
            self._bases[TEMPERATURE] = model.temperature.field.basis
        self.fields = {n: fem.Function(b.function_space, name=n) for n, b in self._bases.items()}
        self.show(state)

    def show(self, state: State) -> None:
        """Overwrite them all."""
        self._state = state
        for name, basis in self._bases.items():
            basis.fill(self.fields[name], state[name])
        if "internal_variables" in vars(self):
            self._fill(self.internal_variables)

    @cached_property
    def internal_variables(self) -> dict[str, fem.Function]:
        """The materials' variables in a quadrature space, which are made when first asked for."""
        mesh, (points, weights) = self._model.space.mesh, self._model.points.rule
        element = basix.ufl.quadrature_element(mesh.basix_cell(), points=points, weights=weights)

        @cache
        def space(layout: Layout) -> fem.FunctionSpace:
            shape, symmetry = layout.shape, layout.symmetric or None
            own = basix.ufl.blocked_element(element, shape, symmetry=symmetry) if shape else element
            return fem.functionspace(mesh, own)

        layouts = self._model.regions.variables.items()
        functions = {name: fem.Function(space(layout), name=name) for name, layout in layouts}
        self._fill(functions)
        return functions

    def _fill(self, functions: dict[str, fem.Function]) -> None:
        for name, function in functions.items():
            rows = function.function_space.dofmap.list[self._model.points.cells].ravel()
            values = self._state[internal_variables.key_of(name)]
            function.x.array.reshape(-1, len(values))[rows] = values.T
            function.x.scatter_forward()
