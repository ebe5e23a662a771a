"""Private. The web application's server, with a module for what each screen shows."""
