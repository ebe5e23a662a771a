"""Loops: actors that run once in each period, and feed back on each other.

With its lagged links cut, a loop's *body* is a DAG. The whole loop is one node of the graph, whose
execution runs the body for a *segment* of periods. Each segment is a stream that takes the lagged
values of the one before, so the ledger and the schedule know nothing of periods. After the loop,
a node for each member stacks that member's outputs.
"""
