"""Turns a user's rows and columns into the float columns that a method works on."""

from engine.observations.reader import Reader, read_data, reader_for
from engine.observations.table import Records, Table

__all__ = ["Reader", "Records", "Table", "read_data", "reader_for"]
