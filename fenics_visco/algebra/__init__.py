"""UFL expressions at a point, as graphs of scalar operations with their derivatives."""
