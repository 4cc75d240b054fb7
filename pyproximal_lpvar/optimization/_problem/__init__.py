"""Terms bound to a problem, its state, its optimality measure and its duality gap."""
