"""The life cycle of a solve: arguments, stopping rules, divergence and display."""
