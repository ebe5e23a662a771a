"""Private. From a working command to SADL: `splashflow wrap`."""
