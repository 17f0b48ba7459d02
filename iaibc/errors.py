"""Errors that a caller can mend. Each message gives the cause and the remedy."""

import difflib
from collections.abc import Collection
from numbers import Integral
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from iaibc.network import Network


class InputError(ValueError):
    """An argument, option or file that cannot be used as given."""


class InfeasibleNetworkError(InputError):
    """The closed form cannot align this network.

    Attributes:
        nearest: networks with the same users and streams that it can align, closest first.
    """

    def __init__(self, message: str, nearest: "tuple[Network, ...]" = ()) -> None:
        super().__init__(message)
        self.nearest = nearest


class SearchTooLargeError(InputError):
    """The method would have to test more orderings than it could finish."""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not among the choices, suggesting the closest."""
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def require_count(name: str, value: object, most: int | None = None) -> int:
    """The value as an ``int``, if it is a whole number from 1 to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{name} is {value}, past the limit of {most}.")
    return int(value)
