"""Database Monte Carlo: simulate ahead of time, and answer for any new point from a few runs."""
