"""Private. Loops of "ask for replications, look, ask again"."""
