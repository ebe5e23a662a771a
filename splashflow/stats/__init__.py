"""Private. Pure estimators: arrays in, numbers out."""
