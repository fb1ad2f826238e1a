"""A stiff film on a soft substrate is compressed along its length, and wrinkles.

The flat film is an equilibrium at any strain, but a stable one only up to a few percent. There the
run leaves it by itself, with no imperfection. Lengths are in film thicknesses. The picture needs
PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from dolfinx import mesh

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument(
    "--ratio", type=float, default=100, help="the film's modulus over the substrate's"
)
parser.add_argument("--waves", type=int, default=3, help="how many wrinkles fit into the length")
parser.add_argument("--strain", type=float, default=0.08)
parser.add_argument("--output", type=Path, default=Path("results/wrinkling_film"))
args = fv.parse_arguments(parser)

# What plate theory expects of a very stiff film.
wavelength = 2 * np.pi * (args.ratio / 3) ** (1 / 3)
critical = (3 / args.ratio) ** (2 / 3) / 4
length, depth = args.waves * wavelength, 1.5 * wavelength

# Two rows of cells are the film, between y = -1 and 0. Those below it grow with the depth.
rows = np.append(-np.geomspace(depth, 1, 11), [-0.5, 0])
cells = 16 * args.waves, len(rows) - 1
grid = mesh.create_rectangle(
    MPI.COMM_WORLD, [(0, 0), (length, 1)], cells, mesh.CellType.quadrilateral
)
grid.geometry.x[:, 1] = np.interp(grid.geometry.x[:, 1], np.linspace(0, 1, len(rows)), rows)
space = fv.LagrangeSpace(grid, kind="plane_strain")
materials = {
    lambda x: x[1] > -1: fv.Material(fv.NeoHookean(args.ratio)),
    lambda x: x[1] < -1: fv.Material(fv.NeoHookean(1.0)),
}
conditions = [
    fv.Fixed(lambda x: np.isclose(x[0], 0), "x"),
    fv.Fixed(lambda x: np.isclose(x[1], -depth), "y"),
    fv.Displacement(lambda x: np.isclose(x[0], length), lambda X, t: (-t * length, 0, 0), "x"),
]
problem = fv.Problem(space, materials, conditions, scheme=fv.QuasiStatic(stabilise=True))

middle = [(x, -0.5) for x in np.linspace(0, length, 8 * cells[0] + 1)]
record = {"amplitude": lambda p: np.ptp(fv.evaluate(p.displacement, middle)[:, 1]) / 2}
history = fv.simulate(problem, end=args.strain, dt=args.strain / 20, record=record)

pictures = importlib.util.find_spec("pyvista") is not None
if pictures:
    fv.save_picture(
        problem, args.output / "wrinkles.png", "pressure", size=(1200, 700), limits=(-1, 1)
    )
if MPI.COMM_WORLD.rank == 0:
    for event in history.events:
        print(f"{event.kind} at a strain of {event.time:.4f}; plate theory has {critical:.4f}")
    strains = np.linspace(0, args.strain, 400)
    theory = np.sqrt(np.maximum(strains / critical - 1, 0))
    print(f"amplitude {history['amplitude'][-1]:.3f}; plate theory has {theory[-1]:.3f}")
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.plot(strains, theory, color="0.6", label="plate theory")
    axes.plot(history["time"], history["amplitude"], ".", label="computed")
    axes.set(xlabel="compressive strain", ylabel="amplitude over thickness")
    axes.legend()
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "amplitude.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
