"""Private. The searchable index of actors, workflows and experiments' outputs."""
