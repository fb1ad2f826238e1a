import ast
import re

import cases
import pytest

import fenics_visco as fv

PACKAGE = cases.ROOT / "fenics_visco"
LAYERS = [
    *("_environment", "arguments", "errors", "ranks", "command_line"),
    *("algebra", "materials", "splines", "spaces", "conditions", "assembly", "solvers", "schemes"),
    *("problem", "results", "simulation", "calibration", "__init__"),
]
FORBIDDEN = {
    "algebra": {"dolfinx", "petsc4py"},
    "materials": {"dolfinx", "petsc4py"},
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


def test_public_names_are_documented():
    manual = "".join(
        page.read_text(encoding="utf-8") for page in (cases.ROOT / "docs").glob("*.md")
    )
    for name in fv.__all__:
        assert getattr(fv, name).__doc__
        assert re.search(rf"[`.]{name}\b", manual), name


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


@pytest.mark.parametrize("page", EXAMPLES)
def test_examples_in_the_manual_run(page, tmp_path):
    out = cases.run_python("-c", EXAMPLES[page], cwd=tmp_path).stdout
    if page == "README.md":
        # The reference has ρ∞ = 1 and the paper's recurrence, which moves the tip by 1e-4.
        assert float(out) == pytest.approx(-0.10805, abs=2e-4)
