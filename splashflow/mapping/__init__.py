"""Private. Find what differs between two ports, and convert it."""
