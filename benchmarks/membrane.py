"""Cook's membrane in plane strain, against the same as a slab that is one cell thick.

A run's time includes setting up, with a warm cache. The runs take turns, and the best counts.
"""

import time

import numpy as np

import fenics_visco as fv

LINEAR, ROUNDS = (0, 0, 1, 1), 4
CORNERS = np.array([[(0, 0, 0), (0, 44, 0)], [(48, 44, 0), (48, 60, 0)]])


def run(cells: int, degree: int, *, slab: bool) -> tuple[float, float, int]:
    """The seconds, the rise of the middle of the loaded edge, and the unknowns."""
    begin = time.perf_counter()
    conditions = [fv.Fixed("u_min"), fv.Traction("u_max", lambda X, t: (0, t / 16, 0))]
    if slab:
        points = np.stack([CORNERS, np.add(CORNERS, (0, 0, 1))], axis=2)
        patch = fv.splines.Patch((1, 1, 1), [LINEAR] * 3, points)
        space = fv.SplineSpace(patch, (cells, cells, 1), pressure_degree=degree)
        conditions.append(fv.Fixed(("w_min", "w_max"), "z"))
    else:
        patch = fv.splines.Patch((1, 1), [LINEAR] * 2, CORNERS)
        space = fv.SplineSpace(patch, (cells, cells), pressure_degree=degree, kind="plane_strain")
    rubber = fv.Material(fv.NeoHookean(0.4225), volumetric=fv.SimoTaylor(0.4225 * 2.6 / 1.2))
    problem = fv.Problem(space, rubber, conditions, scheme=fv.QuasiStatic())
    fv.simulate(problem, end=1, dt=0.1, progress=False)
    rise = fv.evaluate(problem.displacement, (48, 52, 0))[1]
    return time.perf_counter() - begin, rise, space.unknowns


print("| mesh | plane strain | slab | share of the slab's time | the tips differ by |")
print("|---|---|---|---|---|")
for cells, degree in ((32, 1), (16, 2), (32, 2)):
    rounds = [[run(cells, degree, slab=slab) for slab in (False, True)] for _ in range(ROUNDS)]
    flat, solid = (min(runs) for runs in zip(*rounds, strict=True))
    columns = [f"{unknowns:,} unknowns, {seconds:.2f} s" for seconds, _, unknowns in (flat, solid)]
    print(
        f"| p = {degree}, {cells}×{cells} | {' | '.join(columns)} | {flat[0] / solid[0]:.2f} | "
        f"{abs(flat[1] - solid[1]):.0e} mm |",
        flush=True,
    )
