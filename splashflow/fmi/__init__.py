"""Private. Read a Functional Mock-up Unit's description, and simulate it with FMPy.

An FMU is foreign machine code, so it is only ever loaded by `driver.py`, which is a program.
"""
