"""Private. Read and write data files, and check their tables against their descriptions.

A *table* maps each field's name to a *column*, a numpy array. A *cell* is one value as text. A
*layout* (`spec.sadl.Layout`) describes a table's fields and its file's format. Start at `files`.
"""
