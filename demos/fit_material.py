"""Fit a Yeoh energy with Maxwell branches to tests at several rates.

Each file is one test, as text or xlsx, with columns for time, stretch and nominal stress. With no
files, noisy synthetic data are made.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np

import fenics_visco as fv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("files", nargs="*", type=Path)
parser.add_argument("--mode", default="uniaxial")
parser.add_argument(
    "--columns",
    nargs=3,
    default=(0, 1, 2),
    type=lambda word: int(word) if word.isdigit() else word,
    help="the name or index of time, stretch and nominal stress",
)
parser.add_argument("--strain", action="store_true", help="the second column is stretch - 1")
parser.add_argument("--branches", type=int, default=2)
parser.add_argument("--output", type=Path, default=Path("results/fit_material"))
args = fv.parse_arguments(parser)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *words, **options: None


def build(c10, c20, c30, mu=(), tau=()):
    """The family of materials to choose from."""
    return fv.Material(fv.Yeoh(c10, c20, c30), list(map(fv.Maxwell, mu, tau)))


curves = []
for path in args.files:
    table = fv.read_table(path)
    time, stretch, stress = (table[column] for column in args.columns)
    time = time if args.branches else None
    curves.append(fv.Curve(args.mode, time, stretch + args.strain, stress, name=path.name))
if not curves:
    truth = {"c10": 0.2, "c20": -0.004, "c30": 0.0005, "mu": [0.6, 0.3], "tau": [1.0, 30.0]}
    say(f"No files were given, so these are synthetic data with 1% noise, from\n{truth}")
    rng, share = np.random.default_rng(0), np.linspace(0, 1, 101)
    for duration in (4, 40, 400):
        time, stretch = duration * share, 3 - abs(4 * share - 2)
        stress = fv.homogeneous_test(build(**truth), args.mode, time, stretch)["nominal_stress"]
        stress = stress + rng.normal(0, 0.01 * stress.max(), len(time))
        curves.append(fv.Curve(args.mode, time, stretch, stress, name=f"synthetic, {duration} s"))

# A start of the right size is enough.
modulus = max(abs(c.nominal_stress).max() / c.stretch.max() for c in curves) / 2
start = {"c10": modulus / 2, "c20": -modulus / 100, "c30": modulus / 1000}
if args.branches:
    durations = [np.ptp(curve.time) for curve in curves]
    start["mu"] = np.full(args.branches, modulus)
    start["tau"] = np.geomspace(min(durations) / 10, max(durations) / 3, args.branches)

result = fv.fit(build, start, curves)
result.plot(args.output / "fit.png")
say(result, fv.check_material(result.material), f"The plot is in {args.output}", sep="\n\n")
