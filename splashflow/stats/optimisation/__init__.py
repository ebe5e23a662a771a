"""The search for the best setting of a model's factors. docs/optimisation.md describes the method.

`search.py` has the loop. It knows the model only as a function from points to a `Batch`.
"""
