"""Input checks, array layouts, power kernels and reductions."""
