"""Solve: from data and their noise to a model, under each prior. They are private."""
