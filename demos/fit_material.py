"""From a folder of a test machine's exports to a stable material: Yeoh, with Maxwell branches.

Each file is one test, as text or a workbook, with columns for time, stretch and nominal stress.
With --length and --area, the last two are the machine's travel and force. With no files, raw
records are made up, with noise, a toe and a slack tail.
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np

import fenics_visco as fv

SUFFIXES = (".csv", ".txt", ".dat", ".tsv", ".xls", ".xlsx")

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("files", nargs="*", type=Path, help="files, or folders of them")
parser.add_argument("--mode", default="uniaxial")
parser.add_argument(
    "--columns",
    nargs=3,
    default=(0, 1, 2),
    type=lambda word: int(word) if word.isdigit() else word,
    help="the name or index of time, stretch and nominal stress",
)
parser.add_argument("--strain", action="store_true", help="the second column is stretch - 1")
parser.add_argument("--length", type=float, help="the specimen's free length")
parser.add_argument("--area", type=float, help="its section")
parser.add_argument("--stable", type=float, nargs=2, default=(0.4, 4), help="a range of stretches")
parser.add_argument("--branches", type=int, default=2)
parser.add_argument("--output", type=Path, default=Path("results/fit_material"))
args = fv.parse_arguments(parser)
say = print if MPI.COMM_WORLD.rank == 0 else lambda *words, **options: None


def build(c10, c20, c30, mu=(), tau=()):
    """The family of materials to choose from."""
    return fv.Material(fv.Yeoh(c10, c20, c30), list(map(fv.Maxwell, mu, tau)))


def make_up_records(folder):
    """Write what a machine would export for a strip of 50 mm by 12 mm², pulled at three rates."""
    truth = {"c10": 0.2, "c20": -0.004, "c30": 0.0005, "mu": [0.6, 0.3], "tau": [1.0, 30.0]}
    say(f"No files were given, so these are synthetic data with 0.5% noise, from\n{truth}")
    rng, share = np.random.default_rng(0), np.linspace(0, 1, 5001)
    folder.mkdir(parents=True, exist_ok=True)
    for duration in (4, 40, 400):
        time, travel = duration * share, 103 * (1 - abs(2 * share - 1))
        stretch = np.maximum(1 + (travel - 3) / 50, 1)
        stress = fv.homogeneous_test(build(**truth), args.mode, time, stretch)["nominal_stress"]
        force = 12 * (np.maximum(stress, 0) + rng.normal(0, 0.005 * stress.max(), len(time)))
        heading = f"Cycle of {duration} s\nTime;Travel;Force\ns;mm;N"
        rows = np.column_stack([time, travel, force])
        if MPI.COMM_WORLD.rank == 0:
            np.savetxt(folder / f"{duration}s.csv", rows, "%.5f", ";", header=heading, comments="")
    MPI.COMM_WORLD.barrier()


if not args.files:
    args.files, args.length, args.area = [args.output / "synthetic"], 50, 12
    args.columns = (0, 1, 2)
    make_up_records(args.files[0])
if (args.length is None) != (args.area is None):
    parser.error("give both --length and --area, or neither")

curves = []
for given in args.files:
    found = [p for p in sorted(given.glob("[!.~]*")) if p.suffix.lower() in SUFFIXES]
    for path in found if given.is_dir() else [given]:
        table = fv.read_table(path)
        names = [table.names[k] if isinstance(k, int) else k for k in args.columns]
        say(f"{path.name}: reading the columns {', '.join(names)}", flush=True)
        time, x, y = (table[column] for column in args.columns)
        time = time if args.branches else None
        if args.length:
            size = {"length": args.length, "area": args.area}
            curves.append(fv.Curve.from_machine(args.mode, time, x, y, name=path.name, **size))
        else:
            curves.append(fv.Curve(args.mode, time, x + args.strain, y, name=path.name))
if not curves:
    parser.error(f"no file in {args.files[0]} ends in one of {', '.join(SUFFIXES)}")

# A start of the right size is enough.
modulus = max(abs(c.nominal_stress).max() / c.stretch.max() for c in curves) / 2
start = {"c10": modulus / 2, "c20": -modulus / 100, "c30": modulus / 1000}
if args.branches:
    durations = [np.ptp(curve.time) for curve in curves]
    start["mu"] = np.full(args.branches, modulus)
    start["tau"] = np.geomspace(min(durations) / 10, max(durations) / 3, args.branches)

result = fv.fit(build, start, curves, stable=args.stable)
say(result, fv.check_material(result.material), sep="\n\n")

if MPI.COMM_WORLD.rank == 0:
    figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
    for ax, name in zip(axes[0], ("stretch", "time"), strict=True):
        for curve, stress in zip(curves, result.stresses, strict=True):
            x = getattr(curve, name) if args.branches or name == "stretch" else range(len(stress))
            ax.plot(x, curve.nominal_stress, ".", color="silver", markersize=3, rasterized=True)
            ax.plot(x, stress, label=curve.name.replace("$", r"\$"), zorder=3)
        ax.set(xlabel=name, ylabel="nominal stress", title="the data and the fit")
    relaxed, stretch = fv.Material(result.material.energy), np.geomspace(*args.stable, 101)
    for mode in ("uniaxial", "equibiaxial", "planar"):
        stress = fv.homogeneous_test(relaxed, mode, None, stretch)["nominal_stress"]
        axes[1, 0].plot(stretch, stress, label=mode)
    axes[1, 0].set(
        xlabel="stretch", ylabel="nominal stress", title="relaxed, over the stable range"
    )
    axes[1, 0].set_yscale("asinh", linear_width=modulus)
    times = result.parameters.get("tau", np.ones(1))
    moduli = fv.dynamic_moduli(result.material, np.geomspace(0.01 / max(times), 100 / min(times)))
    moduli.plot(["storage", "loss"], x="omega", ax=axes[1, 1])
    axes[1, 1].set(xscale="log", ylabel="shear modulus", title="small vibrations")
    axes[0, 0].legend()
    axes[1, 0].legend()
    args.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.output / "fit.png", dpi=150)

best = result.parameters
energy = f"fv.Yeoh({best['c10']:.6g}, {best['c20']:.6g}, {best['c30']:.6g})"
pairs = zip(best.get("mu", ()), best.get("tau", ()), strict=True)
branches = ", ".join(f"fv.Maxwell({mu:.6g}, {tau:.6g})" for mu, tau in pairs)
say(f"\nThe plots are in {args.output}. This builds the material:\n")
say(f"import fenics_visco as fv\n\nmaterial = fv.Material({energy}, [{branches}])")
