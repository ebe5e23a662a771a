"""Selection of the best condition, with a guarantee: `splashflow select`."""
