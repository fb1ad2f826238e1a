"""From UFL at the quadrature points to residuals and tangents in the coefficients."""
