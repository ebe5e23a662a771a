"""Private. Frozen models of SADL, workflows and EML, which are read from XML and written to it.

`element` says how a model's fields map to XML. Two things reach beyond this package:

- The names of the fields are hashed into stream keys, so renaming one reruns stored results.
- The models' docstrings go into the XSDs, so run `make schemas` after changing one.
"""
