"""The closed form in Numba, for several channel estimates at once, one in each SIMD lane.

Matrices are small, so there is little to vectorise inside one. But every estimate takes the same
steps, so a "number" here is a vector with one lane for each estimate (see ``lanes``), and the code
reads like that for one estimate. A matrix is an array of its *columns*: ``a[j]`` is column j.
"""
