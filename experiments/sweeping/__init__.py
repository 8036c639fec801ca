"""Grids of cells that run on any number of workers, and resume after any failure."""
