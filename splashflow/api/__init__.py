"""Private. What a user can ask for. The public names are those in `splashflow.__all__`."""
