"""Run by GNU Radio's Python: decode COUNT messages from ENDPOINT with its pmt, into OUT.npz."""

import json
import sys
import zlib

import numpy as np
import pmt
import zmq

endpoint, count, out = sys.argv[1:]
socket = zmq.Context().socket(zmq.SUB)
socket.setsockopt(zmq.RCVTIMEO, 120_000)
socket.subscribe(b"")
socket.connect(endpoint)
arrays, headers = [], []
for _ in range(int(count)):
    pdu = pmt.deserialize_str(socket.recv())
    assert pmt.is_pdu(pdu)
    header, payload = pmt.to_python(pmt.car(pdu)), bytes(pmt.u8vector_elements(pmt.cdr(pdu)))
    assert zlib.crc32(payload) == header["crc32"]
    arrays.append(np.frombuffer(payload, "<c8").reshape(header["shape"]))
    headers.append(header)
np.savez(out, *arrays)
print(json.dumps(headers))
