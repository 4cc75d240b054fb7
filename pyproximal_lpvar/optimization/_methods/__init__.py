"""The rules that lead from one iterate to the next."""
