import ast
import inspect
import re
import sys
import textwrap

import cases
import meshes
import numpy as np
import pytest

import fenics_visco as fv

PACKAGE = cases.ROOT / "fenics_visco"
LAYERS = [
    *("_environment", "arguments", "errors", "disk", "mesh_files", "text", "ranks", "command_line"),
    *("algebra", "kernels", "materials", "splines", "spaces", "meshes", "tables", "conditions"),
    *("obstacles", "assembly", "state", "constraints", "model", "contact", "periodic", "solvers"),
    *("buckling", "driver", "checks", "schemes", "heat", "problem"),
    *("results", "storage", "simulation", "vibration", "calibration", "__init__"),
]
FORBIDDEN = {
    "algebra": {"dolfinx", "petsc4py"},
    "materials": {"dolfinx", "petsc4py"},
    "tables": {"dolfinx", "petsc4py", "ufl", "basix"},
    "splines": {"dolfinx", "petsc4py", "ufl", "basix"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_a_part_imports_only_from_parts_before_it():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for module in imports(path):
            assert module[0] not in FORBIDDEN.get(part, ()), path
            if module[0] == "fenics_visco":
                assert LAYERS.index(module[1]) <= LAYERS.index(part), (path, module)


def test_schemes_and_solvers_name_no_kind_of_constraint():
    for path in (path for part in ("schemes", "solvers") for path in (PACKAGE / part).glob("*.py")):
        text = path.read_text(encoding="utf-8")
        assert re.findall(r"rigid|roller|periodic", text, re.I) == [], path
        assert re.findall(r"model\.ties|Tie\b", text) == [], path


def attributes(*parts):
    """Each use of an attribute of another object than self, in some parts of the package."""
    for path in sorted(path for part in parts for path in (PACKAGE / part).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                yield node


def test_results_storage_and_simulation_use_no_private_name():
    used = attributes("results", "storage", "simulation")
    assert [ast.unparse(node) for node in used if re.fullmatch(r"_[a-z]\w*", node.attr)] == []


def test_no_object_sets_the_attributes_of_another():
    written = {node.attr for node in attributes(".") if isinstance(node.ctx, ast.Store)}
    # That is how ctypes, NumPy, DOLFINx, tqdm, VTK and exceptions are used.
    libraries = {"argtypes", "restype", "writeable", "value", "total", "__cause__", "history"}
    camera = {"focal_point", "position", "up", "parallel_scale", "is_set"}
    assert written <= libraries | camera


PUBLIC = {name: getattr(fv, name) for name in fv.__all__ if name not in ("splines", "obstacles")}
PUBLIC |= {
    f"{module}.{name}": getattr(getattr(fv, module), name)
    for module in ("splines", "obstacles")
    for name in getattr(fv, module).__all__
}


def test_public_names_are_documented():
    reference = cases.ROOT / "docs" / "reference.md"
    listed = re.findall(r"^- `(\S+)`$", reference.read_text(encoding="utf-8"), re.M)
    assert sorted(listed) == sorted(PUBLIC)
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES if page != reference)
    for name in fv.__all__:
        assert re.search(rf"[`.]{name}\b", manual), name


def test_docstrings_explain_every_argument_and_their_examples_are_python():
    for name, own in PUBLIC.items():
        if name in ("TEMPERATURE", "Table") or name.endswith("Warning"):  # which no user calls
            continue
        for argument in inspect.signature(own).parameters:
            assert re.search(rf"^ +\**{argument}:", own.__doc__, re.M), (name, argument)
        for example in re.findall(r"```python\n(.*?)```", own.__doc__, re.S):
            ast.parse(textwrap.dedent(example))


def test_the_gallery_has_every_demo_and_the_citation_the_version():
    gallery = (cases.ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    for demo in (cases.ROOT / "demos").glob("*.py"):
        assert f"demos/{demo.name}" in gallery
        assert f"images/gallery/{demo.stem}." in gallery
    assert f"version: {fv.__version__}" in (cases.ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_bibliography_has_each_cited_source_and_no_other():
    name = r"(?:de |van der |Van |O')?[A-Z][\w-]+"
    citation = rf"({name}(?: and {name}| et al\.)?)(?:'s|')? \((\d{{4}})\)"
    page = cases.ROOT / "docs" / "bibliography.md"
    listed = re.findall(rf"^- \*\*{citation}\.\*\*", page.read_text("utf-8"), re.M)
    source = " ".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    assert set(re.findall(citation, re.sub(r"\s+(#:? )?", " ", source))) == set(listed)


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"\W+", "-", h.lower()) for h in headings], (page, anchor)


@pytest.mark.long
def test_missing_extras_say_how_to_install_them(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(ImportError, match="pip install pyvista"):
        fv.save_picture(cases.bending(), tmp_path / "beam.png", "pressure")
    demo = str(cases.ROOT / "demos" / "rubber_mount.py")
    script = f"import runpy, sys; sys.modules['gmsh'] = None; runpy.run_path({demo!r})"
    assert "pip install gmsh" in cases.run_python("-c", script, cwd=tmp_path, check=False).stderr


@pytest.mark.parametrize(
    ("sabotage", "words"),
    [
        ("import sys; sys.modules['dolfinx'] = None", "could not be imported"),
        (
            "from mpi4py import MPI; import dolfinx; from petsc4py import PETSc; "
            "PETSc.ScalarType = complex",
            "computes in complex128",
        ),
    ],
)
def test_unusable_installation_gives_one_clear_message(sabotage, words):
    error = cases.run_python("-c", f"{sabotage}; import fenics_visco", check=False).stderr
    assert error.count("Traceback") == 1
    assert all(text in error for text in (words, "pip install", "conda install", "Docker"))


def test_importing_the_package_first_is_enough():
    script = "import fenics_visco, dolfinx.fem.petsc; print(dolfinx.__version__)"
    assert cases.run_python("-c", script).stdout.startswith("0.11")


PAGES = [cases.ROOT / "README.md", *sorted((cases.ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: "\n".join(blocks)
    for page in PAGES
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))
}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.long] * (page != "README.md")) for page in EXAMPLES],
)
def test_examples_in_the_manual_run(page, tmp_path):
    if "import gmsh" in EXAMPLES[page]:
        meshes.need_gmsh()
    out = cases.run_python("-W", "error::UserWarning", "-c", EXAMPLES[page], cwd=tmp_path).stdout
    if page == "README.md":
        peak, relaxed = map(float, re.findall(r"(\d+) N", out))
        # Gent and Lindley's factor 1 + 2 S² on the force between lubricated plates is good to 10%.
        lubricated = np.pi * 20**2 * (0.8 + 0.2 / 0.8) * (0.8**-2 - 0.8)
        assert relaxed == pytest.approx((1 + 2 / 3**2) * lubricated, rel=0.1)
        # The branch adds at most half of the modulus, and relaxes by a fifth during the ramp.
        assert 1.3 < peak / relaxed < 1.5


def test_each_warning_has_a_category():
    categories = {"InputWarning", "AccuracyWarning", "StabilityWarning"}
    assert all(issubclass(getattr(fv, name), UserWarning) for name in categories)
    calls = [
        node
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warn", "warn_of_law")
    ]
    assert {ast.unparse(call.args[0]) for call in calls} == categories | {"category"}
