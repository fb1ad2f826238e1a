"""The coefficients that supports hold, and their prescribed motion."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from ufl.core.expr import Expr

from fenics_visco.algebra.lowering import is_zero
from fenics_visco.arguments import Array, Indices, Mask
from fenics_visco.conditions.setup import Support
from fenics_visco.constraints.faces import Face, FaceMotion
from fenics_visco.constraints.rollers import Rollers
from fenics_visco.errors import InputWarning, warn
from fenics_visco.kernels.compiler import Compiler
from fenics_visco.kernels.symbols import InternalConstant, is_changeable
from fenics_visco.ranks import largest, total
from fenics_visco.spaces.basis import Basis
from fenics_visco.spaces.facets import owned_facets
from fenics_visco.spaces.kinematics import CANNOT_MOVE

#: Where the body cannot move, a `Displacement` may have this share of its largest value, which
#: allows for the error of its fit.
_FIT_ERROR = 1e-3


class Supports:
    """The Dirichlet conditions of a problem: which coefficients are held, and at what values.

    Where supports overlap, a rigid body comes first, then a `Fixed`, and then a `Displacement`.
    Among equals the later one wins. Making one is collective.

    Args:
        basis: The basis of the displacement.
        supports: The supports.
        t: The time in their values.
        compiler: The compiler.
        always_held: Which coefficients are zero whatever the supports say.

    Attributes:
        given: The supports.
        held: Which coefficients of the displacement are prescribed, or follow a rigid body.
        prescribed: Which of the held coefficients follow no rigid body.
        tied: For each rigid body, which follow it.
        fixed: Which a `Fixed` or a `Roller` would hold, whether or not they follow one.
        oblique: The supports that are rollers, and oblique to the axes.
        rollers: Their coefficients, if there are any.
        kinds: For each coefficient 0 if it is free, 1 if it is `Fixed`, 2 under a `Displacement`,
            3 on a rigid body and 4 on one of the `rollers`.
        moving: Whether any support is a `Displacement`.
        changeable: Whether a value has a constant or a function that a user can change.
    """

    def __init__(
        self,
        basis: Basis,
        supports: Sequence[Support],
        t: Expr,
        compiler: Compiler,
        always_held: Mask | bool = False,
    ) -> None:
        self.given = supports
        self._mesh = basis.function_space.mesh
        self._comm = compiler.comm
        self.held = np.zeros((basis.owned, 3), dtype=bool)
        self.fixed = np.zeros((basis.owned, 3), dtype=bool)
        self.tied: list[Mask] = []
        #: For each `Displacement`, the coefficients that it has claimed and their motion.
        self._motions: list[tuple[Mask, FaceMotion]] = []

        # The first to claim a coefficient keeps it.
        for support in supports:
            if support.rigid:
                self._claim_for_rigid_body(basis, support, always_held)
        tied = self.held.copy()
        plain = [support for support in supports if not support.rigid and support.normals is None]
        for support in sorted(reversed(plain), key=lambda support: support.value is not None):
            self._claim_components(basis, support, t, compiler)
        self.held |= always_held
        self.prescribed = self.held & ~tied

        # All that is held counts 1. A rigid body adds 2 to that, and a Displacement 1.
        self.kinds = self.held + 2.0 * tied
        for claimed, _ in self._motions:
            self.kinds += claimed
        self.oblique = [support for support in supports if support.normals is not None]
        self.rollers = Rollers(basis, self.oblique, self.held) if self.oblique else None
        if self.rollers:
            self.kinds[self.rollers.nodes] += np.where(self.held[self.rollers.nodes], 0, 4)
        self._always_held = always_held if total(self._comm, np.any(always_held)) else None
        self.moving = bool(self._motions)
        self.changeable = any(
            support.value is not None and is_changeable(support.value) for support in supports
        )

    def facets(self, axis: str, *, oblique: bool = True) -> Indices:
        """The owned facets where a component is held or, if `oblique`, a roller pushes in it."""
        parts = [
            support.facets
            for support in self.given
            if support.dimension is None and axis in support.components
            if oblique or support.normals is None
        ]
        return owned_facets(self._mesh, np.unique(np.concatenate([np.empty(0, np.int32), *parts])))

    @property
    def has_curved_rollers(self) -> bool:
        """Whether any roller's surface is not flat."""
        return any(roller.plane is None for roller in self.oblique)

    def motion(self, derivatives: int) -> Array:
        """The coefficients of the prescribed displacement G and of its rates. Collective.

        They are the first `derivatives` of G, Ġ and G̈ at the present time, and zero where free.
        """
        values = np.zeros((derivatives, *self.held.shape))
        for claimed, motion in self._motions:
            np.copyto(values, motion(derivatives), where=claimed)
        if self.moving and self._always_held is not None:
            sizes = np.abs(values[0])
            forbidden = largest(self._comm, sizes[self._always_held])
            if forbidden > _FIT_ERROR * largest(self._comm, sizes):
                raise ValueError(f"a Displacement moves the body where it cannot go: {CANNOT_MOVE}")
            values[:, self._always_held] = 0
        return values

    def _claim_for_rigid_body(
        self, basis: Basis, support: Support, always_held: Mask | bool
    ) -> None:
        """Mark all components on a rigid body's face as tied to it, but those that cannot move."""
        on_face = np.outer(Face(basis, support.facets).touched, [True] * 3)
        on_face &= np.logical_not(always_held)
        if total(self._comm, (on_face & self.held).any()):
            raise ValueError(f"{support.name} touches another, so neither could move alone")
        self.tied.append(on_face)
        self.held |= on_face

    def _claim_components(
        self, basis: Basis, support: Support, t: Expr, compiler: Compiler
    ) -> None:
        """Mark a support's components on its face as held. Its value goes to those still free."""
        face = Face(basis, support.facets, support.dimension)
        if support.dimension is not None and total(self._comm, face.reaches_further()):
            raise ValueError(
                f"{support.name} has an edge or a point where the splines are smooth, which "
                "cannot be held alone; choose one at the end of a patch or on a repeated knot"
            )
        on_face = np.outer(face.touched, [axis in support.components for axis in "xyz"])
        if support.value is None:
            self.fixed |= on_face
        else:
            claimed = on_face & ~self.held
            _warn_if_overruled(support, claimed, self._comm)
            self._motions.append((claimed, FaceMotion(face, support.value, t, compiler)))
        self.held |= on_face


def moves(support: Support) -> bool:
    """Whether a support can move any component that it holds."""
    value = support.value
    if value is None:
        return support.rigid
    return not all(_is_zero(value["xyz".index(axis)]) for axis in support.components)


def _warn_if_overruled(support: Support, claimed: Mask, comm: MPI.Comm) -> None:
    """Warn if a `Displacement` has claimed no coefficient, or none in a component that it moves."""
    counts = dict(zip("xyz", total(comm, claimed.sum(axis=0)), strict=True))
    lost = [axis for axis in counts if axis in support.components and not counts[axis]]
    value: Expr = support.value
    moved = [axis for axis in lost if not _is_zero(value["xyz".index(axis)])]
    if not any(counts.values()) or moved:
        what = f"nothing in {', '.join(moved)}" if any(counts.values()) else "nothing"
        warn(
            InputWarning,
            f"{support.name} holds {what}, as other conditions hold all of its face. Fixed "
            "and RigidBody overrule a Displacement, and a later condition an earlier one; remove "
            "one of them.",
            comm,
        )


def _is_zero(value: Expr) -> bool:
    """Whether a value is zero for good: as a number that the user gave, or as an expression."""
    return not value.value.any() if isinstance(value, InternalConstant) else is_zero(value)
