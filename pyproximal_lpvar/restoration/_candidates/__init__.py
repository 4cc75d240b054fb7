"""The models that may explain the data. Each fits a data term, and leaves it as it is."""
