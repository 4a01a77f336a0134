"""Wald's sequential probability ratio test between two exact hypotheses."""
