"""Write docs/reference.md from the signatures and docstrings of the public names."""

import inspect
import re
from pathlib import Path
from typing import Any

import fenics_visco as fv

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
HEAD = """# Reference

These names, their arguments, and the attributes that the manual describes keep working in later
versions. All else is internal. `help(name)` explains each argument.

`scripts/write_reference.py` writes this page.
"""
PARTS = {
    "materials": "[Materials](materials.md)",
    "splines": "[Spline geometry](bodies.md#splines)",
    "spaces": "[Spaces](bodies.md)",
    "conditions": "[Conditions](running.md#conditions)",
    "contact": "[Contact](contact.md)",
    "vibration": "[Vibration](vibration.md)",
    "schemes": "[Schemes](running.md#start-and-scheme)",
    "results": "[Results](running.md#results)",
    "storage": "[Checkpoints](long_runs.md#checkpoints)",
    "calibration": "[Calibration](calibration.md)",
    "": "[Running](running.md)",
}


def call(name: str, thing: Any) -> str:
    """The name with its arguments, and without their types."""
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return name
    words = []
    for p in inspect.signature(thing).parameters.values():
        if p.kind == p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = p.default.__name__ if inspect.isclass(p.default) else repr(p.default)
        default = re.sub(r"<.*Intracomm.*>", "MPI.COMM_WORLD", default).replace("<factory>", "…")
        words.append(p.name if p.default is p.empty else f"{p.name}={default}")
    return f"{name}({', '.join(words)})"


def page() -> str:
    """The whole text."""
    modules = {"splines": fv.splines, "obstacles": fv.obstacles}
    named = {name: getattr(fv, name) for name in fv.__all__ if name not in modules}
    for prefix, module in modules.items():
        named |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    entries: dict[str, list[str]] = {part: [] for part in PARTS}
    for name, thing in sorted(named.items(), key=lambda item: item[0].lower()):
        folder = thing.__module__.split(".")[1]
        part = {"meshes": "spaces", "tables": "calibration", "obstacles": "contact"}.get(
            folder, folder
        )
        summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split()).replace("``", "`")
        text = f"- `{call(name, thing)}`\\\n  {summary}"
        entries[part if part in PARTS else ""].append(text)
    return HEAD + "".join(f"\n## {PARTS[k]}\n\n" + "\n".join(v) + "\n" for k, v in entries.items())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
