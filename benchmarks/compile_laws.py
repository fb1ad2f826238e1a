"""The time to make a problem and take its first step with an empty cache, for each law."""

import tempfile
import time

import fenics_visco as fv

matrix, branch = fv.NeoHookean(1.0), fv.HolzapfelSimo(1.0, 1.0)
ogden = fv.Ogden([0.63, 0.0012, -0.01], [1.3, 5.0, -2.0])
LAWS = {
    "NeoHookean": (matrix, []),
    "Ogden, 3 terms": (ogden, []),
    "Ogden, 3 terms, with MIPC": (ogden, [fv.ModifiedIdenticalChain(1.0, 1.0, 1.0)]),
    "Yeoh + Gent + ArrudaBoyce + Demiray": (
        fv.Yeoh(1, 0.1, 0.1) + fv.Gent(1, 30) + fv.ArrudaBoyce(1, 3) + fv.Demiray(1, 1),
        [],
    ),
    "HolzapfelGasserOgden": (fv.HolzapfelGasserOgden(1, 1, 1, [(1, 1, 0), (1, -1, 0)]), []),
    "Guccione": (fv.Guccione(2, 8, 2, 4, (1, 0, 0)), []),
    "Maxwell": (matrix, [fv.Maxwell(1.0, 1.0)]),
    "BergstromBoyce": (matrix, [fv.BergstromBoyce(1.0, 3.0, 1.0, 4.0, -1.0)]),
    "31 HS branches": (matrix, 31 * [branch]),
}

space = fv.SplineSpace(fv.splines.box((0, 0, 0), (1, 1, 1)), (1, 1, 1))
for name, law in LAWS.items():
    with tempfile.TemporaryDirectory() as cache:
        begin = time.perf_counter()
        problem = fv.Problem(
            space,
            fv.Material(*law, density=1.0),
            [fv.Fixed("z_min")],
            initial_velocity=lambda X: (0.1 * X[2], 0, 0),
            jit_options={"cache_dir": cache},
        )
        problem.step(0.1)
        print(f"{name}: {time.perf_counter() - begin:.1f} s", flush=True)
