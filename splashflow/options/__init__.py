"""Private. The options of `run`, and the table of studies with their options.

These are plain declarations. The command line, the Python functions, EML's <study> and the studio's
form are all built from them. Nothing here imports a library, so that `--help` stays quick.
"""
