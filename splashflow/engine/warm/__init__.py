"""Warm starts: fork each run of a Python script from a process that has imported its libraries.

In a worker, `launcher` chooses between a warm and a cold start. It learns from `scripts` what a
command runs and imports, and keeps a `client.ForkServer` for each script. That starts an interpreter
which runs `server`, imports the libraries by `preloading`, and forks for each run. In the fork,
`script_run` does what Python would have done from its command line, and `shutdown` ends it.
"""
