import pytest

import fenics_visco  # noqa: F401  (before any test imports DOLFINx)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="whole histories and finer meshes")


@pytest.fixture
def full(request):
    return request.config.getoption("--full")


@pytest.fixture
def no_compiler(monkeypatch):
    """Calling it makes any later compilation fail the test."""

    def refuse(*args, **kwargs):
        pytest.fail("something was compiled")

    def forbid():
        monkeypatch.setattr("ffcx.compiler.compile_ufl_objects", refuse)

    return forbid
