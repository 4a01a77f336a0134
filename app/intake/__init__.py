"""Bytes to observations, by the same code for HTTP and the command line."""

from app.intake import limits
from app.intake.body import parse_json, read_body
from app.intake.files import read_file, read_tables
from app.intake.options import Options

__all__ = ["Options", "limits", "parse_json", "read_body", "read_file", "read_tables"]
