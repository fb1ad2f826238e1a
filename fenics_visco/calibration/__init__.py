"""Materials without a mesh: tests at a point, checks and fitting."""

from fenics_visco.calibration.checks import check_material
from fenics_visco.calibration.curves import Curve
from fenics_visco.calibration.experiments import Experiment
from fenics_visco.calibration.fitting import fit
from fenics_visco.calibration.homogeneous import homogeneous_test
from fenics_visco.calibration.master import master_curve
from fenics_visco.calibration.moduli import dynamic_moduli
from fenics_visco.calibration.overview import plot_material
from fenics_visco.calibration.prony import fit_prony

__all__ = [
    "Curve",
    "Experiment",
    "check_material",
    "dynamic_moduli",
    "fit",
    "fit_prony",
    "homogeneous_test",
    "master_curve",
    "plot_material",
]
