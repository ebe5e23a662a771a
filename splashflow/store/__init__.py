"""Private. The ledger and the result folders."""
