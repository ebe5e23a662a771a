"""Private. Find what differs between two ports, and convert it.

Start with `pipeline`. A mapping has up to three stages: a step for each input (`input_steps`), one
SQL query (`structure`), and a mapper that converts names, units, time and space (`mapper`).
`reduction` turns an output table into a response.

Throughout, `given` is the source's side of a link and `wanted` is the target's. `notes` counts the
values that were filled in or left out, by a phrase that says what happened to them.

Two things here are stored formats:

- What a `meaning` method returns is hashed into stream keys, so changing it reruns stored results.
- A stored failure holds a pickled `Pipeline` or `Reducer`. Every class that those reach must keep
  its module, its name and the names of its attributes.
"""
