"""Newton's method through PETSc's SNES, with factorisations that are kept while they pay."""
