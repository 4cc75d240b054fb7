"""Forward-backward solvers in variable-exponent Lebesgue spaces."""

__version__ = "0.1.0"
