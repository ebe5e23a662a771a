"""Private. The repository of registered actors, workflows and results, and the search in it."""
