"""The modem's work on each frame, compiled by Numba. Every module has a NumPy twin one level up.

GNU Radio's Python need not have Numba, so only ``modem.fastest`` imports this package. It must
run on Debian 12's Numba 0.56. A kernel leaves the interpreter to the flowgraph's other blocks.
"""
