"""Private. Turns a workflow and an experiment into a plan of which execution feeds which.

That takes the checked DAG, the conditions and the seeds. Nothing here runs a model.
"""
