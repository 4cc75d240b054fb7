"""Measure: from the data to one model of their noise."""
