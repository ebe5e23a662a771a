"""The study behind `splashflow optimize`."""
