"""Matplotlib figures that work without a display and under MPI."""

import base64
import html
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from mpi4py import MPI

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Destination: TypeAlias = str | PathLike[str] | io.BytesIO | None


class Picture:
    """An image that shows itself in a notebook. Under MPI the first rank alone has it."""

    def __init__(self, png: bytes | None) -> None:
        self._png = png

    def __bool__(self) -> bool:
        """False, so that ``save_picture(...) or 0`` serves as a record."""
        return False

    def __repr__(self) -> str:
        return "<Picture>"

    def _repr_png_(self) -> bytes | None:
        return self._png


def new_figure(path: Destination, size: tuple[float, float] | None = None) -> "Figure":
    """A figure that pyplot knows, unless it is meant for a file."""
    # Imported late, as matplotlib takes longer to load than all the rest.
    from matplotlib.figure import Figure

    if path is not None:
        return Figure(figsize=size, layout="constrained")
    import matplotlib.pyplot as plt

    from fenics_visco.results.inline_figure import InlineFigure

    kind = InlineFigure if "inline" in plt.get_backend() else Figure
    return plt.figure(figsize=size, layout="constrained", FigureClass=kind)


def save(figure: "Figure", path: Destination) -> None:
    """Write the figure from the first rank, if there is a path."""
    if isinstance(path, io.BytesIO):
        figure.savefig(path, format="png", dpi=80)
    elif path is not None and MPI.COMM_WORLD.rank == 0:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=150)


def bode_plot(label: str, x: np.ndarray, curves: Mapping[str, np.ndarray], ax: "Axes") -> "Axes":
    """Draw the magnitudes of complex curves, and their phases in a strip below them."""
    name_below = f"phase {id(ax)}"
    below = next((own for own in ax.figure.axes if own.get_label() == name_below), None)
    if below is None:
        grid = (ax.get_subplotspec() or ax.figure.add_gridspec()[0]).subgridspec(
            2, 1, height_ratios=(3, 2)
        )
        ax.set_subplotspec(grid[0])
        below = ax.figure.add_subplot(grid[1], sharex=ax, label=name_below)
    order, style = np.argsort(x), "o" if len(x) == 1 else "-"
    for name, values in curves.items():
        (line,) = ax.plot(x[order], np.abs(values[order]), style, label=plain(name))
        phase = np.degrees(np.unwrap(np.angle(values[order])))
        below.plot(x[order], phase, style, color=line.get_color())
    largest = max(np.abs(values).max() for values in curves.values())
    wide = x.min() > 0 and x.max() > 20 * x.min()
    ax.set(xscale="log" if wide else "linear", yscale="log" if largest else "linear")
    ax.set_ylabel("magnitude" if len(ax.lines) > 1 else f"magnitude of {ax.lines[0].get_label()}")
    ax.tick_params(labelbottom=False)
    below.set(xlabel=plain(label), ylabel="phase (degrees)")
    if len(ax.lines) > 1:
        ax.legend()
    return ax


def plain(text: str) -> str:
    """The text, in a form that matplotlib does not take for a formula."""
    return text.replace("$", r"\$")


def html_image(content: bytes, kind: str = "png") -> str:
    """An image for a notebook."""
    return f'<img src="data:image/{kind};base64,{base64.b64encode(content).decode()}">'


def html_plot(plot: Callable[..., object]) -> str:
    """What a method draws when it is given a path, for a notebook."""
    plot(path=(buffer := io.BytesIO()))
    return html_image(buffer.getvalue())


def html_text(result: object) -> str:
    """A result as it prints, for a notebook."""
    return f"<pre>{html.escape(repr(result))}</pre>"


def html_table(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """A table for a notebook."""

    def line(tag: str, cells: Iterable[str]) -> str:
        own = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(own)}</tr>"

    return f"<table>{line('th', head)}{''.join(line('td', row) for row in rows)}</table>"


class ShownWithPlot(ABC):
    """A result that a notebook shows as it prints, above its plot."""

    @abstractmethod
    def plot(self, path: Destination = None) -> "Figure":
        """Draw it."""

    def _repr_html_(self) -> str:
        return html_text(self) + html_plot(self.plot)
