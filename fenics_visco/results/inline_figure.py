"""A figure for notebooks. Importing this module loads pyplot, which is slow."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure


class InlineFigure(Figure):
    """Appears once, although a notebook shows a cell's value and then all open figures."""

    def _repr_html_(self) -> None:
        plt.close(self)
