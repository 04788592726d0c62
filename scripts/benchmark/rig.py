"""Clients, baselines and sound, for the benchmark."""
import contextlib
import json
import os
import queue
import subprocess
import tempfile
import threading
import time
import wave

import numpy as np

BINARY = os.environ.get("TALKAROUND", "target/release/talkaround")
WORK = tempfile.TemporaryDirectory()
ENVIRONMENT = {**os.environ, "XDG_CONFIG_HOME": WORK.name}
SILENT = ("--input", "none", "--output", "none")
overrides = []


def path(name):
    return os.path.join(WORK.name, name)


class Client:
    """A headless client. Each event is stamped as it is read from the pipe."""

    def __init__(self, name, *options, interface="lo"):
        self._start("headless", "--interface", interface, "--user", name, *options, *overrides)

    def _start(self, *arguments):
        self.process = subprocess.Popen([BINARY, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)
        self.events = queue.Queue()
        threading.Thread(target=self._read, daemon=True).start()
        self.until("ready")

    def _read(self):
        for line in self.process.stdout:
            self.events.put({"at": time.monotonic(), **json.loads(line)})

    def send(self, line):
        at = time.monotonic()
        print(line, file=self.process.stdin, flush=True)
        return at

    def until(self, name, **fields):
        deadline = time.monotonic() + 20
        while True:
            event = self.events.get(timeout=max(0, deadline - time.monotonic()))
            if event["event"] == name and fields.items() <= event.items():
                return event

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.stdin.close()
        self.process.wait(10)


class Server(Client):
    """The lab server, which is driven as a client is."""

    def __init__(self):
        self._start("server")

    def __exit__(self, *_):
        self.send("quit")
        super().__exit__()


@contextlib.contextmanager
def running(*command, **options):
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextlib.contextmanager
def losing(percent):
    """Drops that share of all UDP on arrival, whoever sent it."""
    rule = f"meta l4proto udp numgen random mod 100 < {percent} drop"
    table = f"table ip loss {{\n chain input {{\n type filter hook input priority 0\n {rule}\n }}\n}}\n"
    subprocess.run(["nft", "-f", "-"], input=table, text=True, check=True)
    try:
        yield
    finally:
        subprocess.run(["nft", "delete", "table", "ip", "loss"], check=True)


def children(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as listing:
        return [int(child) for child in listing.read().split()]


def cpu_seconds(pids):
    """From each process's CPU-time clock, which counts threads that have ended too."""
    return sum(time.clock_gettime((~pid << 3) | 2) for pid in pids)


def cpu_percent(pids, activity):
    before, started = cpu_seconds(pids), time.monotonic()
    activity()
    return 100 * (cpu_seconds(pids) - before) / (time.monotonic() - started)


def resident_mb(pid):
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmRSS")) * 1024 / 1e6


def read_wav(name):
    with wave.open(name) as file:
        return np.frombuffer(file.readframes(file.getnframes()), "<i2") / 32768


def write_wav(name, samples, rate=48000):
    with wave.open(path(name), "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes((samples * 32767).astype("<i2").tobytes())
    return path(name)


def speak(name):
    subprocess.run(["paplay", "-d", "mic_in", "--latency-msec=200", name], check=True)


def overhear(activity, rate):
    """What the speaker plays during the activity."""
    command = ["parec", "-d", "spk.monitor", "--channels=1", f"--rate={rate}", "--format=s16le", "--latency-msec=20"]
    with open(path("heard.raw"), "wb") as raw, running(*command, stdout=raw):
        time.sleep(0.2)
        activity()
        time.sleep(0.5)
    return np.fromfile(path("heard.raw"), "<i2") / 32768
