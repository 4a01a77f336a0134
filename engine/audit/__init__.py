"""Audit sampling."""
