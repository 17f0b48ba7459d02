"""Linear programs whose variables are 0 or 1."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from iaibc.arrays import FloatArray, IntArray

Constraint: TypeAlias = tuple[IntArray, IntArray | int, float, float]
"""Some variables, their coefficients, and the least and the most that their sum may be."""

_MOST_ENUMERATED = 12  # Trying 2^12 assignments is far quicker than importing the solver.


def minimise(costs: FloatArray, constraints: Sequence[Constraint]) -> IntArray | None:
    """The cheapest assignment ``[variables]``, or None if there is none."""
    if len(costs) > _MOST_ENUMERATED:
        return _branch_and_bound(costs, constraints)
    options = np.arange(2 ** len(costs))[:, None] >> np.arange(len(costs)) & 1
    for variables, coefficients, least, most in constraints:
        sums = (options[:, variables] * coefficients).sum(axis=1)
        options = options[(least <= sums) & (sums <= most)]
    return options[np.argmin(options @ costs)] if len(options) else None


def _branch_and_bound(costs: FloatArray, constraints: Sequence[Constraint]) -> IntArray | None:
    from scipy.optimize import LinearConstraint, milp  # noqa: PLC0415 - slow to import
    from scipy.sparse import csr_matrix  # noqa: PLC0415

    columns, values, lower, upper = zip(*constraints, strict=True)
    entries = [np.broadcast_to(v, c.shape) for v, c in zip(values, columns, strict=True)]
    parts = np.concatenate(entries), np.concatenate(columns), np.cumsum([0, *map(len, columns)])
    matrix = csr_matrix(parts, shape=(len(constraints), len(costs)))
    result = milp(
        costs,
        constraints=LinearConstraint(matrix, lower, upper),
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    return None if result.x is None else np.rint(result.x).astype(np.int64)
