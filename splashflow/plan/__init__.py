"""Private. The checked DAG, conditions, seeds, and which execution feeds which. Runs nothing."""
