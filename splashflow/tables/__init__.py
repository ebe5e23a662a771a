"""Private. Read and write data files, one module a format."""
