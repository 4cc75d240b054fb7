"""Read: from the caller's arrays to data, a mask and an operator."""
