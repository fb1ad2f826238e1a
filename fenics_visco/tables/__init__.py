"""Tables of measurements, as test machines and spreadsheets save them."""

from fenics_visco.tables.reading import read_table, read_tables
from fenics_visco.tables.table import Table

__all__ = ["Table", "read_table", "read_tables"]
