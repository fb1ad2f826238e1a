"""A rubber mount under an engine's weight: its dynamic stiffness, loss angle and transmissibility.

Only its section is meshed, in mm, N, tonnes and s. The axis is y. The picture needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=12, help="along the radius")
parser.add_argument("--masses", type=float, nargs="+", default=(15, 30, 45), help="in kg")
parser.add_argument("--output", type=Path, default=Path("results/engine_mount"))
args = fv.parse_arguments(parser)
first = MPI.COMM_WORLD.rank == 0

radius, height, waist, gravity = 25.0, 40.0, 4.0, 9810.0
edge = [(radius, 0), (radius - 2 * waist, height / 2), (radius, height)]
section = fv.splines.Patch(
    (1, 2),
    [(0, 0, 1, 1), (0, 0, 0, 1, 1, 1)],
    [[(0, y) for _, y in edge], edge],
    faces={"chassis": "v_min", "engine": "v_max"},
)
space = fv.SplineSpace(
    section, (args.cells, 2 * args.cells), pressure_degree=2, kind="axisymmetric"
)
rubber = fv.Material(
    fv.MooneyRivlin(0.45, 0.05),
    [fv.Maxwell(mu, tau) for mu, tau in ((0.05, 0.2), (0.07, 0.02), (0.11, 2e-3), (0.2, 2e-4))],
    density=1.1e-9,
    volumetric=fv.SimoTaylor(2000.0),
    volume_penalty=1.0,
)
centre, hertz = (0, height), np.geomspace(1, 1000, 240)

figure, panels = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
for kilograms in args.masses:
    engine = fv.RigidBody("engine", centre=centre, mass=kilograms / 1000)
    weight = fv.BodyForce(fv.PiecewiseLinear([0, 1], [(0, 0, 0), (0, -gravity, 0)]))
    problem = fv.Problem(
        space, rubber, [fv.Fixed("chassis"), engine, weight], scheme=fv.QuasiStatic()
    )
    fv.simulate(problem, dt=[0.25, 0.5, 0.75, 1, 2, 5, 20, 100, 1000], progress=False)

    # The force on the chassis, for a unit motion of the engine and for a unit force on it.
    stiffness, transmissibility = (
        fv.harmonic_response(
            problem,
            2 * np.pi * hertz,
            [fv.RigidBody("engine", centre=centre, **amplitude)],
            record={"force": lambda p: -fv.reaction(p, "chassis")[1]},
            progress=False,
        )["force"]
        for amplitude in ({"displacement": (0, 1, 0)}, {"force": (0, 1, 0)})
    )
    modes, sag = fv.modes(problem, 3), -fv.rigid_motion(problem, "engine")[0][1]
    label = f"{kilograms:g} kg, sagging by {sag:.1f} mm"
    panels[0].loglog(hertz, np.abs(stiffness), label=label)
    panels[1].semilogx(hertz, np.degrees(np.unwrap(np.angle(stiffness))))
    panels[2].loglog(hertz, np.abs(transmissibility))
    if first:
        peak = np.abs(transmissibility).argmax()
        print(
            f"{label}: transmissibility {abs(transmissibility[peak]):.1f} at {hertz[peak]:.2f} Hz"
        )
        print(modes)

if pictures := importlib.util.find_spec("pyvista") is not None:
    fv.save_picture(modes[1], args.output / "surge.png", "displacement", revolve=270)
if first:
    titles = "dynamic stiffness (N/mm)", "loss angle (degrees)", "transmissibility"
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xlabel="frequency (Hz)", ylabel=title)
    panels[1].set_ylim(0, 20)  # beyond the rubber's own resonance, the phase is that of its waves
    panels[0].legend()
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "isolation.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
