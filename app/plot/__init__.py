"""An experiment's path as a figure for a paper. Needs matplotlib, from the `plot` extra."""

from app.plot.figure import save_figure

__all__ = ["save_figure"]
