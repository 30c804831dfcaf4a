"""Send samples in spikewave's ZMQ format, as a bridge from an amplifier would.

python examples/send_zmq.py tcp://127.0.0.1:5555
"""

import json
import sys
import time

import zmq

import spikewave

animal = spikewave.Simulation(600)  # Stands in for the amplifier.
with zmq.Context() as context, context.socket(zmq.PUB) as socket:
    socket.bind(sys.argv[1])
    for chunk in animal.chunks(10):
        time.sleep(0.01)
        header = {
            "schema": 1,
            "rate_hz": animal.info.rate_hz,
            "channels": animal.info.channels,
            "first_sample": chunk.first_sample,
            "unit": "uV",
            "sent_at": time.time(),
        }
        samples = chunk.samples.astype("<f4").tobytes()
        socket.send_multipart([b"samples", json.dumps(header).encode(), samples])
