"""Private. Findings, put into words and JSON."""
