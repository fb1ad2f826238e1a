"""A filled rubber: its first cycles of rising size, and its stiffness over the amplitude.

A bonded button is pulled, in mm, N and s. Only its section is meshed. The picture needs PyVista.
"""

import argparse
import importlib.util
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("--cells", type=int, default=8, help="along the radius")
parser.add_argument("--output", type=Path, default=Path("results/filled_rubber"))
args = fv.parse_arguments(parser)

rubber = fv.Material(
    fv.Yeoh(0.4, -0.02, 0.005),
    [fv.FrictionBranch(1.5, 0.004), fv.FrictionBranch(0.6, 0.04), fv.Maxwell(0.2, 0.3)],
    softening=fv.Mullins(r=2.0, m=0.1, beta=0.2),
    volume_penalty=3.0,
)
section = fv.splines.rectangle((0, 0), (10, 20))
space = fv.SplineSpace(section, (args.cells, 2 * args.cells), kind="axisymmetric")
peaks = np.repeat([4.0, 8.0, 12.0], 2)
travel = fv.PiecewiseLinear(np.arange(13), np.append(np.column_stack([0 * peaks, peaks]), 0))
pull = fv.Displacement("y_max", lambda X, t: (0, travel(t), 0))
problem = fv.Problem(space, rubber, [fv.Fixed("y_min"), pull], scheme=fv.QuasiStatic())
record = {
    "travel": lambda p: fv.evaluate(p.displacement, (0, 20))[1],
    "force": lambda p: fv.reaction(p, "y_max")[1],
}
history = fv.simulate(problem, end=12, dt=0.04, record=record, output=args.output, fields=[])
payne = fv.dynamic_moduli(rubber, 2 * np.pi, amplitude=np.geomspace(1e-4, 1, 41))

if pictures := importlib.util.find_spec("pyvista") is not None:
    label = "largest energy so far (MPa)"
    fv.save_picture(problem, args.output / "softening.png", "peak_energy", label=label, revolve=270)
if MPI.COMM_WORLD.rank == 0:
    first, second = np.diff(np.interp([8, 10, 12], history["time"], history["dissipated"]))
    print(f"the first cycle to 12 mm dissipates {first:.0f} mJ, and the second {second:.0f} mJ")
    print(f"its modulus falls from {payne['storage'][0]:.2f} to {payne['storage'][-1]:.2f} MPa")
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    left.plot(history["travel"], history["force"])
    left.set(title="Mullins effect", xlabel="travel (mm)", ylabel="force (N)")
    payne.plot(["storage", "loss"], x="amplitude", ax=right)
    right.set(title="Payne effect at 1 Hz", xscale="log", ylabel="shear modulus (MPa)")
    figure.savefig(args.output / "cycles.png", dpi=150)
    print(f"The plots are in {args.output}" + ("" if pictures else "; pictures need PyVista"))
