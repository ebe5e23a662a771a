"""Private. What is kept on disk: the ledger, the result folders and the statistics catalogue."""
