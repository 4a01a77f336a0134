"""Error rates, coverage and power by seeded simulation. Each method's module has `scenarios()`."""
