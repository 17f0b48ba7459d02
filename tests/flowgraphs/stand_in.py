"""Runs flowgraphs on the stand-ins of devices/.

    stand_in.py SPEC.json PROGRAM.py ...

With "hosts" in the spec, each program is one host, and the spec's "scene" says what happens.
"""

import json
import os
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from devices.bindings import rule
from devices.room import PatientRoom, WallClockRoom
from devices.soapy_source import SoapySource
from devices.streams import Receiver
from devices.usrp import Sink, Source, Usrp
from gnuradio import soapy, uhd

from flowgraphs import pacing, reception, timing
from testbed.radio.generations import Switch
from testbed.radio.modem import fastest, stations
from testbed.radio.waveform import Waveform


def find(address):
    rule(isinstance(address, uhd.device_addr_t), "find takes a device_addr_t")
    return [address] if address.to_string().split("serial=")[1] in SPEC["wiring"] else []


def wall_clock_room():
    w = Waveform.from_json(SPEC["waveform"])
    senders = [stations.BaseStation(w, cell, Switch()) for cell in range(w.cells)]
    return WallClockRoom(SPEC, np.concatenate([bs.read(w.frame_samples) for bs in senders]))


def patient_room():
    """Also lets its clock see what the flowgraph is busy with."""
    room = timing.time = pacing.time = reception.time = PatientRoom(SPEC)
    fastest.station_types(room.waveform)  # Its trial frame goes to no radio, so must not count.
    write, begin, after = stations.BaseStation.write, pacing.Bursts.__init__, pacing.Bursts.after

    def counted_write(station, ports, count):
        with room.lock:
            write(station, ports, count)
            room.unsent += len(ports) * count

    def watched_begin(pacer, *arguments):
        begin(pacer, *arguments)
        with room.lock:
            room.answered[pacer] = -1

    def watched_after(pacer, frame):
        with room.lock:
            room.senders[pacer] = max(frame, room.senders.get(pacer, -1))
        return after(pacer, frame)

    def watched_answer(pacer, frame):
        pacing.Pacer.answered(pacer, frame)
        room.answered[pacer] = frame

    stations.BaseStation.write = counted_write
    pacing.Bursts.__init__, pacing.Bursts.after = watched_begin, watched_after
    pacing.Bursts.answered = watched_answer
    return room


def wait_for_bursts(count, with_payload=True):
    start, deadline = len(ROOM.log), time.monotonic() + 100
    events = lambda: (event for event in ROOM.log[start:] if isinstance(event, list))  # noqa: E731
    while sum(payload or not with_payload for _, payload in events()) < count:
        rule(time.monotonic() < deadline, f"payloads must flow: {ROOM.log[-20:]}")
        time.sleep(0.05)


def retune(top):
    ROOM.receivers[0].lose(777, announced=True)
    top.set_center_hz(2.46e9)
    wait_for_bursts(5)


def slip(_):
    ROOM.slipped = ROOM.sample(ROOM.now) // ROOM.waveform.frame_samples + 1
    for receiver in ROOM.receivers:
        receiver.lose(3 * ROOM.waveform.frame_samples + 11, announced=False)
    ROOM.log.append("slip")
    wait_for_bursts(40, with_payload=False)


def stall(_):
    ROOM.receivers[0].position = None
    ROOM.log.append("stall")
    while ROOM.receivers[0].position is None:
        wait_for_bursts(1, with_payload=False)
    ROOM.log.append("restart")
    wait_for_bursts(round(0.3 / SPEC["interval_s"]) + 12)


def run_on(_):
    wait_for_bursts(12)


def run_as_hosts(programs):
    """Start them one after another, play the scene, and print what was on the air."""
    tops = [runpy.run_path(program)[Path(program).stem]() for program in programs]
    for top in tops:
        top.rig.prepare(top)
        if SPEC["wall_clock"]:  # The stand-ins are Python too, and their work is added to ours.
            top.rig.keep_to_core()
        top.start()
    if SPEC["wall_clock"]:
        time.sleep(1.5)
        ROOM.log.append({"from": ROOM.sample(ROOM.now) // ROOM.period + 1})
        time.sleep((SPEC["bursts"] + 4) * SPEC["interval_s"])
    else:
        wait_for_bursts(5)
        {"retune": retune, "slip": slip, "stall": stall, "run": run_on}[SPEC["scene"]](top)
    print(json.dumps(ROOM.log), flush=True)
    os._exit(0)


if __name__ == "__main__":
    SPEC = json.loads(Path(sys.argv[1]).read_text())
    ROOM = Usrp.room = Receiver.room = wall_clock_room() if SPEC["wall_clock"] else patient_room()
    uhd.usrp_sink, uhd.usrp_source, uhd.find, soapy.source = Sink, Source, find, SoapySource
    if SPEC["hosts"]:
        run_as_hosts(sys.argv[2:])
    sys.argv = sys.argv[2:]
    runpy.run_path(sys.argv[0], run_name="__main__")
