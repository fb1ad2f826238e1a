"""The problem whose checkpoints are in tests/stored. Run this to add one for a new version."""

import cases

import fenics_visco as fv
from fenics_visco.storage.archive import VERSION


def problem():
    branch = fv.HolzapfelSimo(0.8, 0.3 * 300 / fv.TEMPERATURE)
    material = fv.Material(
        fv.NeoHookean(1), [branch], density=1, thermal=fv.Thermal(1e-3, 1e-3, 300)
    )
    start = {"initial_velocity": lambda X: (X[2] ** 2, 0, 0)}
    scheme = fv.GeneralizedAlpha(keep_volume=False)
    return fv.Problem(cases.cube(), material, [fv.Fixed("z_min")], scheme=scheme, **start)


if __name__ == "__main__":
    folder = cases.ROOT / "tests" / "stored" / f"version_{VERSION}"
    cases.run(problem(), 0.3, 0.1, output=folder, fields=[])
