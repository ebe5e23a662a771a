"""Plan a model that is a Functional Mock-up Unit. The package `fmi` reads and simulates it."""
