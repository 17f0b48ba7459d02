"""One user at a time. NumPy hands the interpreter on at every call, which costs more than turns."""

from __future__ import annotations

import threading
from collections.abc import Collection


class Turns:
    """A lock whose holder can stand back until all users have sent their estimates.

    Args:
        users: the numbers of those to wait for.
        patience_s: how long to wait, since a user's radio may have stopped.
    """

    def __init__(self, users: Collection[int], patience_s: float) -> None:
        self._users, self._patience_s = users, patience_s
        self._lock = threading.Lock()
        self._all_estimated = threading.Condition(self._lock)
        self._frames: dict[int, int] = {}

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def estimated(self, user: int, frame: int) -> None:
        """In a user's turn: it is done with this frame's sounding."""
        self._frames[user] = frame
        if self._is_whole(frame):
            self._all_estimated.notify_all()

    def give_way(self, user: int) -> None:
        """In a user's turn: let the others get as far as it has."""
        frame = self._frames.get(user, -1)
        self._all_estimated.wait_for(lambda: self._is_whole(frame), self._patience_s)

    def _is_whole(self, frame: int) -> bool:
        return all(self._frames.get(user, -1) >= frame for user in self._users)
