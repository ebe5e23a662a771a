"""`calibrate`: fit a workflow's parameters to observations. Start with `procedure`."""
