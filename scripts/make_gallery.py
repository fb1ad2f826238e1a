"""Run the demos, or those that are named, and put a small picture of each into the gallery."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

ROOT = Path(__file__).parents[1]
#: The picture that stands for each demo.
PICTURES = {
    "balloon": "pressure.png",
    "beam_bending": "energies.png",
    "beam_torsion": "energies.png",
    "bonded_mount": "forces.png",
    "bouncing_ball": "bounces.png",
    "bushing_stiffness": "conical.png",
    "composite_cell": "cell.png",
    "custom_material": "loop.png",
    "cylindrical_support": "loops.png",
    "engine_mount": "isolation.png",
    "filled_rubber": "cycles.png",
    "fit_material": "fit.png",
    "hollow_bumper": "folded.png",
    "keypad": "force.png",
    "o_ring": "groove.png",
    "rubber_mount": "mount.png",
    "self_heating": "heating.png",
    "tube_creep": "stretch.png",
    "tumbling_block": "energy.png",
    "unstable_chain_model": "energies.png",
    "ventricle": "ventricle.png",
    "wrinkling_film": "wrinkles.png",
}

for name in sys.argv[1:] or PICTURES:
    with TemporaryDirectory() as folder:
        demo = ROOT / "demos" / f"{name}.py"
        subprocess.run([sys.executable, demo, "--output", folder], check=True)
        image = Image.open(Path(folder, PICTURES[name])).convert("RGB")
    image.thumbnail((900, 560), Image.Resampling.LANCZOS)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(
        ROOT / "docs/images/gallery" / f"{name}.png", optimize=True
    )
