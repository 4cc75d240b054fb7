"""Choose: candidates are tried on a sample, and one estimate of the risk decides."""
