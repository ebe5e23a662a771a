from splashflow.cli import main

main(prog_name="splashflow")
