"""Draw the plots of docs/verification.md that no demo draws."""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"


def convergence() -> None:
    """The errors of the manufactured solution under refinement."""
    sys.path.insert(0, str(ROOT / "tests"))
    from studies import manufactured_errors

    figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for p, meshes in ((1, (2, 3, 4, 6, 8)), (2, (2, 3, 4, 6)), (3, (2, 3, 4, 5))):
        cells, errors = np.array(meshes), np.array([manufactured_errors(p, n) for n in meshes])
        rates = np.log(errors[-2] / errors[-1]) / np.log(cells[-1] / cells[-2])
        print(f"p = {p}: errors {errors[-1]}, rates {rates.round(2)}", flush=True)
        for ax, error, rate in zip(axes, errors.T, (p + 2, p + 1, p + 1), strict=True):
            (line,) = ax.loglog(cells, error, "o-", label=f"p = {p}")
            ax.loglog(cells, error[-1] * (cells[-1] / cells) ** rate, ":", color=line.get_color())
    for ax, name in zip(axes, ("U", "Grad U", "P"), strict=True):
        ax.set(xlabel="cells through the wall", ylabel=f"L² error of {name}")
        ax.set_xticks((2, 3, 4, 6, 8), "23468")
        ax.set_xticks([], minor=True)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside right", title="dotted: optimal"
    )
    figure.savefig(IMAGES / "convergence.png", dpi=90)


def energies(folders: list[Path]) -> None:
    """The energies of both beams on the coarse and the fine mesh."""
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    for ax, title, pair in zip(
        axes, ("bending", "torsion"), (folders[:2], folders[2:]), strict=True
    ):
        for folder, mesh, style in zip(pair, ("coarse", "fine"), ("--", "-"), strict=True):
            table = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
            for k, name in enumerate(("kinetic", "potential", "dissipated")):
                label = f"{name}, {mesh}"
                ax.plot(table["time"], table[name] / 1e3, f"C{k}{style}", linewidth=1, label=label)
        ax.set(title=title, xlabel="time (s)", ylabel="energy (kJ)")
    axes[0].legend(ncols=2, fontsize="small", loc="center right")
    figure.savefig(IMAGES / "fine_and_coarse.png", dpi=90)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--convergence", action="store_true")
parser.add_argument(
    "--energies",
    nargs=4,
    type=Path,
    metavar="FOLDER",
    help="the results of coarse and fine bending, then of coarse and fine torsion",
)
args = parser.parse_args()
if args.convergence:
    convergence()
if args.energies:
    energies(args.energies)
