"""GNU Radio blocks and .grc files. docs/gnuradio.md describes them.

GNU Radio's own Python imports these modules, so they use only GNU Radio, NumPy, pyzmq,
``testbed.radio``, and Numba if it is there. This file imports nothing, so that any Python can find
the package's data.
"""
