"""Reads one key through a stock libzmq DEALER: dealer.py API_URL KEY."""

import sys

import zmq

dealer = zmq.Context().socket(zmq.DEALER)
# A connection that missed a heartbeat would be dropped, and the reply with it.
dealer.setsockopt(zmq.HEARTBEAT_IVL, 100)
dealer.setsockopt(zmq.HEARTBEAT_TIMEOUT, 900)
dealer.setsockopt(zmq.RCVTIMEO, 10_000)
dealer.setsockopt(zmq.LINGER, 0)
dealer.connect(sys.argv[1])

dealer.send_multipart([b"request-1", b"?", b"\x00", sys.argv[2].encode()])
while len(reply := dealer.recv_multipart()) == 1:
    print("keep-alive")

request, kind, value, expires, term, flags = reply[:6]
assert (request, kind) == (b"request-1", b"="), reply
print(f"{value.decode()}, stale={int.from_bytes(flags, 'little') & 1}")
