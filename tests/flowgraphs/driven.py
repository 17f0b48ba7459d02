"""Run a program of grcc's with a change or a probe, in GNU Radio's Python.

driven.py CASE PROGRAM.py [ENDPOINT]
"""

import json
import os
import runpy
import sys
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr

case, program, *arguments = sys.argv[1:]
names = runpy.run_path(program)
Top = names[Path(program).stem]


def report_when(ready, value):
    deadline = time.monotonic() + 60
    while not ready() and time.monotonic() < deadline:
        time.sleep(0.02)
    print(json.dumps(value()), flush=True)
    os._exit(0)


if case == "stock":
    top = Top(*arguments)
    top.start()
    level = top.probe.level
    report_when(lambda: np.any(level()), lambda: [[z.real, z.imag] for z in level()])
elif case == "displays":
    application = names["Qt"].QApplication([])
    top, log = Top(), blocks.message_debug()
    top.msg_connect(top.user_3, "symbols", log, "store")
    top.rig.prepare(top)
    top.start()
    top.show()
    report_when(
        lambda: application.processEvents() or log.num_messages() > 3,
        lambda: [[z.real, z.imag] for z in pmt.c32vector_elements(pmt.cdr(log.get_message(3)))],
    )
elif case == "feedback":
    top, log = Top(), blocks.message_debug()
    top.msg_connect(top.user_3, "feedback", log, "store")
    top.rig.prepare(top)
    top.start()
    kinds = (pmt.to_python(pmt.car(log.get_message(n)))["kind"] for n in range(6))
    report_when(lambda: log.num_messages() >= 6, lambda: list(kinds))
elif case == "unprepared":
    Top().run()
elif case == "python_block_dies":
    top = Top()
    top.channel._channel.process = lambda samples: 1 / 0
    names["main"](lambda: top)
elif case == "stock_block_dies":
    top = Top()
    full = blocks.file_sink(gr.sizeof_gr_complex, "/dev/full")
    top.connect(top.channel, full)
    names["main"](lambda: top)
