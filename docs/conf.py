"""How Sphinx makes a site of these pages, which are written to be read in the repository too."""

import inspect
import re
from operator import attrgetter
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import fenics_visco as fv

project, release, copyright = "fenics_visco", fv.__version__, "the fenics_visco developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_math_renderer = "furo", "mathml"
default_role, add_module_names = "py:obj", False
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True


def expand_page(_: Any, name: str, source: list[str]) -> None:
    """Replace each name in the reference by its docstring."""

    def entry(match: re.Match[str]) -> str:
        own = attrgetter(match[1])(fv)
        kind = "class" if inspect.isclass(own) else "function" if inspect.isfunction(own) else ""
        module = ".".join(["fenics_visco", *match[1].split(".")[:-1]])
        directive = f".. auto{kind}:: {module}.{match[1].split('.')[-1]}"
        members = "\n   :members:" * (kind == "class" and not hasattr(own, "_with_numbers_as"))
        return f"```{{eval-rst}}\n{directive}{members}\n```\n" if kind else match[0] + "\n"

    if name == "reference":
        source[0] = re.sub(r"(?m)^- `(\S+)`$", entry, source[0])


def expand_readme(_: Any, __: Any, ___: str, source: list[str]) -> None:
    """Let the README's pictures and its links to other files hold within the site."""
    pictures = r'<img src="docs/(\S+)" height="(\d+)" alt="(.*)">'
    text = re.sub(pictures, r"```{image} \1\n:height: \2px\n:alt: \3\n```", source[0])
    source[0] = re.sub(
        r"</?p>|(?<=\])\(([A-Z]+\.\w+)\)", lambda m: f"(path:../{m[1]})" if m[1] else "", text
    )


def expand_examples(*arguments: Any) -> None:
    """Turn the fenced code of a docstring into a directive."""
    lines, inside = arguments[-1], False
    for k, line in enumerate(lines):
        if line.strip().startswith("```"):
            inside = not inside
            lines[k] = line.replace("```python", ".. code-block:: python\n") if inside else ""
        elif inside:
            lines[k] = f"    {line}"
    lines[:] = "\n".join(lines).split("\n")


def typeset(writer: Any, node: nodes.Element) -> None:
    """Write an equation as MathML, which a browser draws with no script and no network."""
    rows = re.sub(r"\\(begin|end)\{gathered\}", "", node.astext()).split("\\\\")
    writer.body += [f"<p>{convert(row, display='block')}</p>" for row in rows]
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Connect those."""
    app.connect("source-read", expand_page)
    app.connect("include-read", expand_readme)
    app.connect("autodoc-process-docstring", expand_examples, priority=100)
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
