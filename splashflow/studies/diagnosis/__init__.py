"""Tests of how the models use their seeds: `splashflow diagnose`."""
