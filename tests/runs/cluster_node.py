"""A Dask node that keeps to loopback, and prints its address.

Without arguments it is a scheduler, and with that one's address a worker. With a number as well,
the worker is killed as it takes up that many chunks.
"""

import asyncio
import os
import signal
import sys

LOOPBACK = "127.0.0.1"


def keep_to_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect") and arguments[1][0] != LOOPBACK:
        raise SystemExit(f"{event} to {arguments[1]} would leave loopback")


class Killer:
    def __init__(self, chunks):
        self.chunks = chunks

    def transition(self, key, start, finish, **more):
        self.chunks -= finish == "executing"
        if not self.chunks:
            os.kill(os.getpid(), signal.SIGKILL)


async def serve(scheduler=None, fatal_chunk=None):
    import distributed  # noqa: PLC0415 - after the guard

    # The address of the plain HTTP routes, which are served even without a dashboard.
    where = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    if scheduler is None:
        node = distributed.Scheduler(port=0, idle_timeout="300s", **where)
    else:
        node = distributed.Worker(scheduler, nthreads=1, death_timeout=60, **where)
    async with node:
        if fatal_chunk:
            node.plugins["killer"] = Killer(int(fatal_chunk))
        print(node.address, flush=True)
        await node.finished()


if __name__ == "__main__":
    sys.addaudithook(keep_to_loopback)
    asyncio.run(serve(*sys.argv[1:]))
