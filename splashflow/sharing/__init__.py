"""Private. Put copies in a repository, and find the entries that can feed a port."""
