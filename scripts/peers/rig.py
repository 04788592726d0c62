"""A client under test, and a radio that is written from the standard and shares no code with it."""
import contextlib
import glob
import itertools
import json
import os
import queue
import socket
import struct
import subprocess
import tempfile
import threading
import time
import wave

import numpy as np
from pesq import pesq

BINARY = os.environ["TALKAROUND"]
SPEECH = glob.glob("/usr/share/codec2/*/speech_orig_16k.wav")[0]
SPEECH_SECONDS = 10.8
PATIENCE = 40
WORK = tempfile.TemporaryDirectory()
ENVIRONMENT = {**os.environ, "XDG_CONFIG_HOME": WORK.name, "HOME": WORK.name}
MONP_PORT = 8809
SSRC = 0x5EED

if [name for _, name in socket.if_nameindex()] != ["lo"]:
    raise SystemExit("run this with scripts/interop, which keeps its multicast off the real network")
subprocess.run(["ip", "route", "replace", "224.0.0.0/4", "dev", "lo", "src", "127.0.0.1"], check=True)


def output_of(*command):
    run = subprocess.run(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=PATIENCE)
    assert run.returncode == 0, f"{' '.join(command)}\n{run.stderr[-1000:]}"
    return run.stdout


def gstreamer(pipeline):
    output_of("gst-launch-1.0", "-q", *pipeline.split())


@contextlib.contextmanager
def running(*command):
    process = subprocess.Popen(command, env=ENVIRONMENT, stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


def wait_until(is_done):
    deadline = time.monotonic() + PATIENCE
    while not is_done():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def samples_of(path):
    """At 16 kHz, by ffmpeg's resampler."""
    command = ["ffmpeg", "-v", "error", "-i", path, "-ar", "16000", "-ac", "1", "-f", "s16le", "-"]
    return np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, "<i2") / 32768


def seconds_of(path):
    with wave.open(path) as file:
        return file.getnframes() / file.getframerate()


def score(samples):
    return pesq(16000, samples_of(SPEECH), samples, "wb")


def text(value):
    return struct.pack(">H", len(value.encode())) + value.encode()


def listener(address, port):
    ear = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    ear.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
    ear.bind((address, port))
    if address.startswith("239."):
        ear.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(address) + socket.inet_aton("127.0.0.1"))
    return ear


def drain(ear):
    """The datagrams that come until they pause for longer than a busy machine would."""
    ear.settimeout(PATIENCE)
    with contextlib.suppress(TimeoutError):
        while True:
            yield ear.recv(65535)
            ear.settimeout(1.5)


def floor_message(subtype, user, ssrc=SSRC):
    name = user.encode()
    fields = bytes([6, len(name)]) + name + bytes(-(len(name) + 2) % 4)
    if subtype == 2:
        fields += struct.pack(">BBIH", 14, 6, ssrc, 0)
    return struct.pack(">BBHI", 0x80 + subtype, 204, 2 + len(fields) // 4, ssrc) + b"MCPT" + fields


class Talkaround:
    """A subcommand that takes lines and gives events."""

    def __init__(self, *arguments):
        self.arguments = arguments
        self.events, self.seen = queue.Queue(), []

    def __enter__(self):
        self.process = subprocess.Popen([BINARY, *self.arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)
        self.reader = threading.Thread(target=lambda: [self.events.put(json.loads(line)) for line in self.process.stdout])
        self.reader.start()
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self.__exit__)
            self.until("ready")
            self.join()
            on_failure.pop_all()
        return self

    def join(self):
        """Whatever else it takes to be ready."""

    def __exit__(self, *_):
        with contextlib.suppress(BrokenPipeError), self.process.stdin:
            self.command("quit")
        self.process.wait(PATIENCE)
        self.reader.join()
        self.process.stdout.close()
        while not self.events.empty():
            self.seen.append(self.events.get())

    def command(self, lines):
        print(lines, file=self.process.stdin, flush=True)

    def until(self, name, **fields):
        deadline = time.monotonic() + PATIENCE
        while True:
            event = self.events.get(timeout=max(0, deadline - time.monotonic()))
            self.seen.append(event)
            if event["event"] == name and fields.items() <= event.items():
                return event

    def events_of(self, name):
        return [event for event in self.seen if event["event"] == name]


class Call(Talkaround):
    """A group of its own, in which the radio has announced a call that the client under test is in."""

    numbers = itertools.count(1)
    RADIO = "sip:radio@example.org"
    CLIENT = "sip:client@example.org"
    GROUP = "sip:group{}@example.org"

    def __init__(self, attributes, *options, payload_types="97"):
        self.number = next(self.numbers)
        self.group, self.address, self.port = self.GROUP.format(self.number), f"239.9.9.{self.number}", 20000 + 20 * self.number
        self.folder = tempfile.mkdtemp(dir=WORK.name)
        self.socket = listener("127.0.0.2", 0)
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        self.sdp = "\r\n".join([
            "v=0", "o=- 1 1 IN IP4 127.0.0.2", "s=-", f"c=IN IP4 {self.address}/255", "t=0 0",
            f"m=audio {self.port} RTP/AVP {payload_types}", "i=speech", *attributes,
            f"m=application {self.port + 2} udp MCPTT", "a=fmtp:MCPTT", "",
        ])
        arguments = ["headless", "--interface", "lo", "--user", self.CLIENT, "--group", f"{self.group}={self.address}"]
        arguments += ["--input", SPEECH, "--output", "none", "--pcap", self.path("call.pcap")]
        super().__init__(*arguments, "--set", f"audio.record={self.path('heard')}", *options)

    def path(self, name):
        return os.path.join(self.folder, name)

    def join(self):
        now = int(time.time()).to_bytes(5, "big")
        self.send(MONP_PORT, b"\x02\x00\x07\x01\x27\x10" + now + now + text(self.group) + text(self.sdp) + 2 * text(self.RADIO))
        # It has opened the call's sockets by the time that it answers a command.
        self.until("call", state="S3")
        self.command("mark joined")
        self.until("marker")

    def __exit__(self, *_):
        super().__exit__()
        self.socket.close()

    def send(self, port, datagram):
        self.socket.sendto(datagram, (self.address, port))

    def radio_talks(self, talk, seal=bytes):
        """Takes the floor around `talk`, and returns the client's account of the burst."""
        for subtype in 0, 2:
            self.send(self.port + 2, seal(floor_message(subtype, self.RADIO)))
        self.until("floor", talker=self.RADIO)
        talk()
        self.send(self.port + 2, seal(floor_message(4, self.RADIO)))
        return self.until("burst")

    def client_talks(self, seconds=SPEECH_SECONDS + 0.2):
        self.command(f"press\nwait {seconds}\nrelease")

    def recording(self):
        """Once the client has stopped."""
        (path,) = glob.glob(self.path("heard/*.wav"))
        return path

    def decoded(self, *options):
        """What `decode` makes of the client's capture: its bursts, and the names of its oddities."""
        lines = output_of(BINARY, "decode", "--json", "--wav", self.path("decoded"), self.path("call.pcap"), *options)
        objects = [json.loads(line) for line in lines.splitlines()]
        fields = lambda message: [each["fields"] for each in objects if each["message"] == message]
        return fields("RTP"), [oddity["name"] for oddity in fields("ODDITY")]
