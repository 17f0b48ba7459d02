"""A job stops halfway through sending its result: half_sent.py killed|interrupted|unread"""

import os
import signal
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

from testbed.jobs.workers import workers

case = sys.argv[1]


def send_half(connection, data):
    Connection._send(connection, (2 * len(data)).to_bytes(4) + data)
    Path("sent").write_text(str(os.getpid()))
    time.sleep(600)


def task(index):
    if index:
        time.sleep(600)
    Connection._send_bytes = send_half
    return bytes(2**20)  # More than a pipe holds, so the parent has begun to read.


try:
    with workers(2) as pool:
        submit = pool.take(task)
        first = submit(0)
        submit(1)
        while not (Path("sent").exists() and (job := Path("sent").read_text())):
            time.sleep(0.01)
        assert submit(2).cancel()
        if case == "interrupted":
            raise KeyboardInterrupt
        os.kill(int(job), signal.SIGKILL)
        if case == "killed":
            first.result()
    print("finished")
except (ChildProcessError, KeyboardInterrupt) as error:
    print(repr(error))
