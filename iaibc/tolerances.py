"""Where rounding error ends and signal begins. All refer to links scaled to unit norm."""

NEGLIGIBLE = 1e-10
"""An amplitude below this is zero: it needs no alignment and no null."""

DOUBTFUL = 1e-8
"""On an amplitude below this, the kernels leave a tree's combiners to the rank-revealing code."""

COLLINEAR = 1e-3
"""The sine below which the "paper" basis would lose a stream, and is made orthonormal."""

MIN_GAIN = 1e-12
"""A stream with less power gain is not carried. Single-precision rounding sits near 1e-14."""

LEAST_GRAM_GAIN = {64: 1e-9, 32: 1e-5}
"""By the bits of the arithmetic: a smaller gain is not taken from a Gram matrix."""

MAX_LEAKAGE = 1e-10
"""Alignment has failed if a stream hears more power than this from one base station."""

MIN_LINK_POWER = 1e-300
"""A link with less power, before scaling, is blocked: its square would underflow."""

LOADING = 1e-14
"""This share of a covariance's trace is added to its diagonal, so that it factors at any SNR."""

SETTLED = 1e-4
"""An iteration has converged once no stream's ``1 + SINR`` changes by this share."""

LEAST_MULTIPLIER = 1e-4
"""WMMSE's least Lagrange multiplier, over its natural size. At 0, spare antennas would send
amplified rounding error."""

POWER_SLACK = 1e-5
"""A user's precoders may exceed the budget by this share, so that single precision passes."""

ANTENNA_SWEEPS = 2
"""Passes over the antennas' Lagrange multipliers in one iteration of WMMSE, which keeps them."""

LEAST_EXCESS = 1e-3
"""One such step raises an antenna's amplitude by at most the inverse of this."""

INVERSE_STEPS = 2
"""Steps of inverse iteration in one update of minimum leakage."""

INVERSE_SHIFT = 1e-8
"""The share of a covariance's trace that they add to its diagonal. It moves no eigenvector."""

SILENT = 1e-8
"""An antenna with a smaller weight does not set a stream's phase."""

AS_GIVEN = 1e-9
"""A combiner this close to the convention for norm and phase is left as it is."""
