"""An O-ring is stretched into its groove, squeezed by 20%, and left to relax. In mm, N, MPa and s.

Nothing but contact holds the ring. Its sealing pressure is the peak of the contact pressure. The
mesh needs Gmsh, and the picture PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import gmsh
import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--size", type=float, default=0.2, help="the size of a cell")
parser.add_argument("--output", type=Path, default=Path("results/o_ring"))
args = fv.parse_arguments(parser)
comm, path = MPI.COMM_WORLD, args.output / "ring.msh"
bore, cord, squeeze = 20.0, 3.0, 0.2

if comm.rank == 0:
    args.output.mkdir(parents=True, exist_ok=True)
    gmsh.initialize()
    options = {"General.Terminal": 0, "Mesh.MeshSizeMax": args.size, "Mesh.ElementOrder": 2}
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    section = gmsh.model.occ.addDisk((bore + cord) / 2, cord / 2, 0, cord / 2, cord / 2)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(2, [section], name="rubber")
    gmsh.model.addPhysicalGroup(1, [1], name="skin")
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
comm.barrier()
space = fv.LagrangeSpace(fv.read_mesh(path), kind="axisymmetric")
branches = [fv.Maxwell(0.5, 10.0), fv.Maxwell(0.3, 1000.0)]
rubber = fv.Material(fv.MooneyRivlin(1.6, 0.4), branches, volume_penalty=6.0)

closing = fv.PiecewiseLinear([0, 1], [(0, 0, 0), (0, -squeeze * cord, 0)])
walls = {
    "lid": fv.obstacles.Plane((0, cord), (0, -1), displacement=closing),
    "floor": fv.obstacles.Plane((0, 0), (0, 1)),
    "inner wall": fv.obstacles.Plane((1.03 * bore / 2, 0), (1, 0)),
    "outer wall": fv.obstacles.Plane((1.03 * bore / 2 + 1.15 * cord, 0), (-1, 0)),
}
contacts = {name: fv.Contact("skin", wall, friction=0.2) for name, wall in walls.items()}
problem = fv.Problem(space, rubber, contacts.values(), scheme=fv.QuasiStatic())


def sealing_pressure(problem):
    """The highest contact pressure on any rank."""
    return comm.allreduce(fv.recover(problem, "contact_pressure").x.array.max(), MPI.MAX)


record = {"force": lambda p: -fv.contact_force(p, contacts["lid"])[1], "peak": sealing_pressure}
times = [*np.linspace(0.1, 1, 10), *np.geomspace(1, 1e4, 17)[1:]]
fields = ["displacement", "contact_pressure"]
history = fv.simulate(problem, dt=times, record=record, output=args.output, fields=fields)

pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    fv.save_picture(problem, args.output / "groove.png", label="von Mises stress (MPa)")
if comm.rank == 0:
    held = history["time"] >= 1
    time, force, peak = (history[name][held] for name in ("time", "force", "peak"))
    for k in (0, -1):
        print(f"after {time[k]:g} s the lid takes {force[k]:.1f} N and seals {peak[k]:.3f} MPa")
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
    labels = "force on the lid (N)", "sealing pressure (MPa)"
    for axes, values, label in zip(panels, (force, peak), labels, strict=True):
        axes.semilogx(time, values, ".-")
        axes.set(xlabel="time (s)", ylabel=label, ylim=(0, None))
    figure.savefig(args.output / "relaxation.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
