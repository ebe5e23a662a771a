"""Private. The web application: a thin front over `api`."""
