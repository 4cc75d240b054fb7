"""Kernels, threads, roots and FFTs: plain arrays in and out."""
