"""Copies a whole store to a file and back, between any two kinds of Redis."""
