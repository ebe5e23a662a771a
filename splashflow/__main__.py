"""Lets `python -m splashflow` run the command line."""

from splashflow.cli import main

main(prog_name="splashflow")
