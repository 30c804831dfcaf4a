"""A sender on loopback that a test drives by hand, and a live run that listens to it."""

import json
import re
import time
import urllib.error
import urllib.request

import spikewave
from stream.address import open_sender
from tests.helpers import wait_until

RATE_HZ = 500


class Amplifier:
    def __init__(self, samples, names):
        self.samples, self.sent = samples, 0
        self.sender = open_sender(
            "zmq:tcp://127.0.0.1:*", spikewave.StreamInfo(RATE_HZ, names), patient=True
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sender.close()

    def send_until(self, seconds, size=25, pause_s=0.0):
        wait_until(lambda: self.sender.wait_for_receiver(0.1))
        while self.sent < seconds * RATE_HZ:
            chunk = spikewave.Chunk(self.samples[self.sent : self.sent + size], self.sent)
            self.sent += size * self.sender.send(chunk)
            time.sleep(pause_s)


def address_of(process):
    """Read a command's messages up to the monitor's address."""
    return next(found[1] for line in process.stderr if (found := re.match(r"Monitor: (\S+)", line)))


def request(url, action=None, **headers):
    """Return the status and the body."""
    body = action if action is None or isinstance(action, bytes) else json.dumps(action).encode()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(urllib.request.Request(url, body, headers), timeout=30) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read()


def status_of(url):
    code, body = request(f"{url}frame")
    return (
        json.loads(body[4 : 4 + int.from_bytes(body[:4], "little")])["status"]
        if code == 200
        else {}
    )
