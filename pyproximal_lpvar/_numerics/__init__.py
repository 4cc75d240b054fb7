"""Kernels, roots, FFTs and the progress bar."""
