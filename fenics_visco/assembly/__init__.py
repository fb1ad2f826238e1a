"""Fields at the points, blocks of unknowns, and residuals and tangents for any equation."""
