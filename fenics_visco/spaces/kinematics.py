"""How a mesh stands for a body: as a solid, as a slice in plane strain, or as a section."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import ufl
from ufl.core.expr import Expr

from fenics_visco.arguments import Array


class Kinematics(ABC):
    """Turns slopes along the mesh into gradients in three dimensions.

    Vectors always have three components, so laws, conditions and results need not know the kind.
    Throughout, X is the position in the reference configuration.
    """

    name: ClassVar[str]

    @abstractmethod
    def gradient(self, value: Expr, slopes: Expr, X: Expr) -> Expr:
        """The Grad of a scalar or a vector, from its value and its slopes along the mesh's axes."""

    @abstractmethod
    def conjugates(self, source: Expr, flux: Expr, X: Expr) -> tuple[Expr, Expr]:
        """What multiplies the value and the slopes of W in W · source + Grad W : flux."""

    def weight(self, X: Expr | Array) -> Expr | Array | float:
        """The body's volume for a unit measure of the mesh, and likewise its surface."""
        return 1.0

    def deformation_gradient(self, displacement: Expr, X: Expr) -> Expr:
        """The 3×3 F of a displacement that is a function on the mesh."""
        return ufl.Identity(3) + self.gradient(displacement, ufl.grad(displacement), X)


class Solid(Kinematics):
    """The mesh is the body."""

    name = "solid"

    def gradient(self, value: Expr, slopes: Expr, X: Expr) -> Expr:
        """The slopes themselves."""
        return slopes

    def conjugates(self, source: Expr, flux: Expr, X: Expr) -> tuple[Expr, Expr]:
        """The source and the flux themselves."""
        return source, flux


class PlaneStrain(Kinematics):
    """The mesh lies in z = 0 and is a slice of thickness 1, along which nothing changes."""

    name = "plane_strain"

    def gradient(self, value: Expr, slopes: Expr, X: Expr) -> Expr:
        """The slopes along x and y, and zero along z."""
        return ufl.dot(slopes, _IN_PLANE)

    def conjugates(self, source: Expr, flux: Expr, X: Expr) -> tuple[Expr, Expr]:
        """The source, and the flux within the plane."""
        return source, ufl.dot(flux, _IN_PLANE.T)


class Axisymmetric(PlaneStrain):
    """The mesh is the section x ≥ 0, z = 0 of a body of revolution about the y axis."""

    name = "axisymmetric"

    def gradient(self, value: Expr, slopes: Expr, X: Expr) -> Expr:
        """As in plane strain, but a vector turns about the axis as one moves along z."""
        in_plane = super().gradient(value, slopes, X)
        return in_plane + ufl.outer(_TURN * value / X[0], _Z) if value.ufl_shape else in_plane

    def conjugates(self, source: Expr, flux: Expr, X: Expr) -> tuple[Expr, Expr]:
        """As in plane strain, with the hoop stresses in the source."""
        hoop = _TURN.T * flux * _Z / X[0] if source.ufl_shape else 0
        return super().conjugates(source + hoop, flux, X)

    def weight(self, X: Expr | Array) -> Expr | Array:
        """The circumference."""
        return 2 * math.pi * X[0]


_IN_PLANE = ufl.as_matrix([[1, 0, 0], [0, 1, 0]])
_Z = ufl.as_vector([0, 0, 1])
#: The rate at which a vector's components change with the angle about the axis.
_TURN = ufl.as_matrix([[0, 0, -1], [0, 0, 0], [1, 0, 0]])
