"""A rubber mount with a bonded nylon insert, meshed with Gmsh: preloaded, left to settle, shaken.

Half of it is modelled, in mm, N, s and tonnes. Stop the run with Ctrl-C, and go on with --resume.
The mesh needs Gmsh, and the picture PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.integrate import trapezoid

import fenics_visco as fv

try:
    import gmsh
except (ImportError, OSError) as error:
    raise SystemExit(
        f"This demo needs Gmsh: pip install gmsh; see docs/install.md ({error})"
    ) from None

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--size", type=float, default=4.5, help="of the cells, in mm")
parser.add_argument("--cycles", type=int, default=3)
parser.add_argument("--resume", action="store_true")
parser.add_argument("--output", type=Path, default=Path("results/rubber_mount"))
args = fv.parse_arguments(parser)
first = MPI.COMM_WORLD.rank == 0


def write_mesh(path):
    """A waisted block of rubber, and a flange whose dome reaches into it."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ, half = gmsh.model.occ, np.pi
    block = [(3, occ.addCylinder(0, 0, 0, 0, 0, 24, 20, angle=half))]
    block, _ = occ.cut(block, [(3, occ.addTorus(0, 0, 12, 39, 24))])
    flange = [(3, occ.addCylinder(0, 0, 24, 0, 0, 4, 20, angle=half))]
    insert, _ = occ.fuse(flange, [(3, occ.addSphere(0, 0, 24, 11, angle2=0, angle3=half))])
    # Fragments share their faces, which bonds them.
    _, (of_block, of_insert) = occ.fragment(block, insert)
    occ.synchronize()
    groups = {"rubber": set(of_block) - set(of_insert), "insert": of_insert}
    for name, (y, z) in {"base": (30, (0, 0)), "top": (30, (28, 28)), "cut": (0, (0, 28))}.items():
        box = -30, -0.01, z[0] - 0.01, 30, y + 0.01, z[1] + 0.01
        groups[name] = gmsh.model.getEntitiesInBoundingBox(*box, dim=2)
    for name, entities in groups.items():
        dims, tags = zip(*entities, strict=True)
        gmsh.model.addPhysicalGroup(dims[0], tags, name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", args.size)
    gmsh.option.setNumber("Mesh.ElementOrder", 2)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


mesh_file = args.output / f"mount_{args.size:g}.msh"
if first and not mesh_file.exists():
    args.output.mkdir(parents=True, exist_ok=True)
    write_mesh(mesh_file)
space = fv.LagrangeSpace(fv.read_mesh(mesh_file))

branches = [fv.HolzapfelSimo(mu=0.25, tau=5e-3), fv.HolzapfelSimo(mu=0.15, tau=2.0)]
materials = {
    "rubber": fv.Material(
        fv.MooneyRivlin(0.5, 0.1), branches, density=1.1e-9, volumetric=fv.SimoTaylor(2000.0)
    ),
    "insert": fv.Material(fv.NeoHookean(1000.0), density=1.15e-9, volumetric=fv.SimoTaylor(4500.0)),
}
preload = fv.PiecewiseLinear([0, 1], [0, -2.5])
settled, period, amplitude, steps = 20.0, 1 / 30, 1.0, 32


def motion(X, t):
    """That of the top: the preload, and later a shake that fades in."""
    cycles = ufl.max_value(t - settled, 0) / period
    shake = amplitude * ufl.tanh(3 * cycles) ** 2 * ufl.sin(2 * ufl.pi * cycles)
    return shake, 0, preload(t)


conditions = [fv.Fixed("base"), fv.Fixed("cut", "y"), fv.Displacement("top", motion)]
record = {
    "top": lambda p: fv.evaluate(p.displacement, (0, 0, 28)),
    "force": lambda p: 2 * fv.reaction(p, "top"),
}
settings = {
    "record": record,
    "output": args.output,
    "fields": ["displacement", "cauchy_stress"],
    "field_format": "pvd",
}

problem = fv.Problem(space, materials, conditions, scheme=fv.QuasiStatic())
times = np.append(np.linspace(0, 1, 6), 1 + np.geomspace(0.1, settled - 1, 10))
slow = fv.simulate(problem, end=settled, dt=times, resume=args.resume, **settings)

# The dynamic problem takes over from the checkpoint, and adds to the same history.
problem = fv.Problem(space, materials, conditions, scheme=fv.GeneralizedAlpha(rho_inf=0.0))
end = settled + args.cycles * period
history = fv.simulate(problem, end=end, dt=period / steps, resume=True, **settings)

pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    path = args.output / "mount.png"
    fv.save_picture(problem, path, "pressure", label="pressure (MPa)", view=(0.5, -1, 0.35))
if first:
    last = {
        name: values[history["time"] > end - 1.001 * period] for name, values in history.items()
    }
    print(
        f"preload {-slow['force_z'].min():.1f} N, relaxing to {-slow['force_z'][-1]:.1f} N; "
        f"last cycle: loop area {trapezoid(last['force_x'], last['top_x']):.2f} mJ, "
        f"dissipated {2 * np.ptp(last['dissipated']):.2f} mJ"
    )
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    left.plot(slow["time"], -slow["force_z"], ".-")
    left.set(title="preload", xlabel="time (s)", ylabel="axial force (N)")
    shaken = history["time"] >= settled
    right.plot(history["top_x"][shaken], history["force_x"][shaken])
    right.set(title="30 Hz", xlabel="sideways displacement (mm)", ylabel="sideways force (N)")
    right.locator_params(nbins=5)
    figure.savefig(args.output / "forces.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
