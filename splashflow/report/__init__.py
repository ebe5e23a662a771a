"""Private. What every experiment reports, as text, JSON, plots and HTML."""
