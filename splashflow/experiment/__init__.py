"""Private. What every experiment shares: running replications, planning rounds, and the results."""
