"""Who gets in, and how much they may ask for. `guard.py` puts the parts together."""
