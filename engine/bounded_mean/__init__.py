"""Tests and confidence sequences for the mean of bounded values, by betting."""
