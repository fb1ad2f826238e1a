"""A left ventricle that is inflated and contracts: problem 3 of Land et al. (2015).

Only its section is meshed, in mm and kPa. The axis is y. The picture needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument(
    "--cells", type=int, nargs=2, default=(32, 6), help="along and through the wall"
)
parser.add_argument("--output", type=Path, default=Path("results/ventricle"))
args = fv.parse_arguments(parser)

# The wall lies between two ellipses, which run from the apex to the base at y = 5.
points, weights = np.empty((3, 2, 2)), np.ones((3, 2))
for side, (radius, length) in enumerate([(7, 17), (10, 20)]):
    angles = np.arccos(-5 / length) * np.array([0, 0.5, 1])
    weights[1, side] = np.cos(angles[1])
    points[:, side] = np.c_[radius * np.sin(angles), -length * np.cos(angles)] / weights[:, [side]]
faces = {"base": "u_max", "inside": "v_min"}
wall = fv.splines.Patch((2, 1), [(0, 0, 0, 1, 1, 1), (0, 0, 1, 1)], points, weights, faces=faces)
space = fv.SplineSpace(wall, args.cells, pressure_degree=2, kind="axisymmetric", twist=True)

# A point lies on the ellipse with the semi-axes 7 + 3 depth and 17 + 3 depth. Newton's method
# finds that depth, from 0 inside to 1 outside.
r, y = ufl.SpatialCoordinate(space.mesh)
depth = 0.5
for _ in range(4):
    radius, length = 7 + 3 * depth, 17 + 3 * depth
    excess = (r / radius) ** 2 + (y / length) ** 2 - 1
    depth += excess / (6 * (r**2 / radius**3 + y**2 / length**3))
meridian = ufl.as_vector([-y * radius / length, r * length / radius, 0])
angle = ufl.pi * (0.5 - depth)
fibre = ufl.sin(angle) * meridian / ufl.sqrt(meridian**2) + ufl.cos(angle) * ufl.as_vector(
    [0, 0, -1]
)

muscle = fv.Material(fv.Guccione(2, 8, 2, 4, fibre), split=False, volume_penalty=100)
conditions = [
    fv.Fixed("base"),
    fv.Pressure("inside", lambda X, t: 15 * t),
    fv.ActiveStress(fibre, lambda X, t: 60 * t),
]
problem = fv.Problem(space, muscle, conditions, scheme=fv.QuasiStatic())
fields = {"fields": ["displacement", "cauchy_stress"], "field_format": "pvd"}
fv.simulate(problem, dt=np.linspace(0, 1, 21)[1:] ** 2, output=args.output, **fields)

inner, outer = (apex + fv.evaluate(problem.displacement, (0, apex))[1] for apex in (-17, -20))
if pictures := importlib.util.find_spec("pyvista") is not None:
    fv.save_picture(problem, args.output / "ventricle.png", label="von Mises (kPa)", revolve=240)
if MPI.COMM_WORLD.rank == 0:
    print(f"the apex ends at {inner:.3f} mm inside and at {outer:.3f} mm outside")
    print(f"The results are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
