"""Tables of measurements, as test machines and spreadsheets save them."""

from fenics_visco.tables.table import Table, read_table

__all__ = ["Table", "read_table"]
