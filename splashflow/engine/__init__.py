"""Private. Carry out a plan: scheduling, one execution, worker processes."""
