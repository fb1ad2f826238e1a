"""Matplotlib figures that work without a display and under MPI."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mpi4py import MPI

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Destination: TypeAlias = str | PathLike[str] | None


def new_figure(path: Destination, size: tuple[float, float] | None = None) -> "Figure":
    """A figure that pyplot knows, unless it is meant for a file."""
    # Imported late, as matplotlib takes longer to load than all the rest.
    if path is None:
        import matplotlib.pyplot as plt

        return plt.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def save(figure: "Figure", path: Destination) -> None:
    """Write the figure from the first rank, if there is a path."""
    if path is not None and MPI.COMM_WORLD.rank == 0:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150)


def plain(text: str) -> str:
    """The text, in a form that matplotlib does not take for a formula."""
    return text.replace("$", r"\$")
