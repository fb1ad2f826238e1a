"""A few functions of PETSc that petsc4py lacks."""

import ctypes

from petsc4py import PETSc

# The extension module is linked to PETSc, so its handle finds PETSc's own symbols too.
LIBRARY = ctypes.CDLL(PETSc.__file__)


def detached(product: PETSc.Mat) -> PETSc.Mat:
    """A product of matrices, once it has let go of its factors and its work space. Collective."""
    if code := LIBRARY.MatProductClear(ctypes.c_void_p(product.handle)):
        raise PETSc.Error(code)
    return product
