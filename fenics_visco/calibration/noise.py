"""The noise of a record."""

import numpy as np

from fenics_visco.arguments import Array


def noise_of(values: Array) -> float:
    """Its standard deviation, from fourth differences, in which a smooth signal hardly shows.

    A tenth of them may be corners of the signal.
    """
    if len(values) < 30:
        return 0.0
    return float(np.quantile(np.abs(np.diff(values, 4)), 0.8) / (1.28 * np.sqrt(70)))
