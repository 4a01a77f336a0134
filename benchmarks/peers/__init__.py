"""Comparisons with confseq and RiLACS, which run in an environment of their own: see build.sh."""
