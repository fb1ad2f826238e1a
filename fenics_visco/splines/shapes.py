"""Ready-made patches."""

import numpy as np
import numpy.typing as npt

from fenics_visco.arguments import finite_array, positive_number
from fenics_visco.splines.patch import SIDES, Patch

_LINEAR = (0, 0, 1, 1)


def box(lower: npt.ArrayLike, upper: npt.ArrayLike) -> Patch:
    """The box between two corners, with the faces ``x_min``, ``x_max``, …, ``z_max``."""
    corners = np.array([finite_array("lower", lower, (3,)), finite_array("upper", upper, (3,))])
    if (corners[0] >= corners[1]).any():
        raise ValueError(f"upper must exceed lower in each coordinate, but {upper!r} ≯ {lower!r}")
    points = np.stack(np.meshgrid(*corners.T, indexing="ij"), axis=-1)
    names = [f"{axis}_{end}" for axis in "xyz" for end in ("min", "max")]
    return Patch((1, 1, 1), [_LINEAR] * 3, points, faces=dict(zip(names, SIDES, strict=True)))


def tube(inner_radius: float, outer_radius: float, height: float) -> Patch:
    """An exactly round tube along z from 0, with faces ``inner``, ``outer``, ``z_min``, ``z_max``.

    Its directions are (around, radial, axial). It is made of four quarter circles, so a multiple
    of four cells around gives a mesh with the same symmetry.
    """
    inner = positive_number("inner_radius", inner_radius)
    outer = positive_number("outer_radius", outer_radius)
    if outer <= inner:
        raise ValueError(f"outer_radius must exceed inner_radius, but {outer} ≯ {inner}")
    # Clockwise, so that (around, radial, axial) is right-handed.
    square = [(1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1), (0, 1), (1, 1), (1, 0)]
    heights = (0, positive_number("height", height))
    points = [[[(r * x, r * y, z) for z in heights] for r in (inner, outer)] for x, y in square]
    weights = np.ones((9, 2, 2))
    weights[1::2] = np.sqrt(0.5)
    around = np.repeat(np.linspace(0, 1, 5), [3, 2, 2, 2, 3])
    faces = {"inner": "v_min", "outer": "v_max", "z_min": "w_min", "z_max": "w_max"}
    return Patch((2, 1, 1), [around, _LINEAR, _LINEAR], points, weights, faces=faces)
