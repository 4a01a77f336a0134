"""Simulated experiments that stream through the same path as real ones."""
