"""Clients, baselines and sound, for the benchmark."""
import contextlib
import json
import os
import queue
import random
import re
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
# What each client is started through.
launcher = []


def path(name):
    return os.path.join(WORK.name, name)


class Client:
    """A headless client. Each event is stamped as it is read from the pipe."""

    def __init__(self, name, *options, interface="lo"):
        self._start("headless", "--interface", interface, "--user", name, *options, *overrides)

    def _start(self, *arguments):
        self.process = subprocess.Popen([*launcher, BINARY, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=ENVIRONMENT)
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
def dropping(condition):
    """Drops UDP on arrival, whoever sent it. Gives a function that tells the share dropped so far."""
    table = f"""table ip loss {{
        set dead {{ type inet_proto; flags timeout; }}
        chain input {{
            type filter hook input priority 0
            meta l4proto udp counter {condition} counter drop
        }}
    }}
    """

    def share():
        listing = subprocess.run(["nft", "list", "table", "ip", "loss"], capture_output=True, text=True, check=True).stdout
        arrived, dropped = map(int, re.findall(r"packets (\d+)", listing))
        return dropped / arrived

    subprocess.run(["nft", "-f", "-"], input=table, text=True, check=True)
    try:
        yield share
    finally:
        subprocess.run(["nft", "delete", "table", "ip", "loss"], check=True)


def losing(percent):
    return dropping(f"numgen random mod 100 < {percent}")


@contextlib.contextmanager
def fading(percent, mean_ms):
    """The link is dead for that share of the time. Fades, and the spells between, have exponential lengths."""
    over = threading.Event()

    def fade():
        chance = random.Random(1)
        due = time.monotonic()
        while not over.wait(max(0, due - time.monotonic())):
            length_ms = chance.expovariate(1 / mean_ms)
            # The kernel ends the fade, so its length does not depend on how soon nft starts.
            subprocess.run(["nft", f"add element ip loss dead {{ udp timeout {max(1, round(length_ms))}ms }}"], check=True)
            due += (length_ms + chance.expovariate(percent / (100 - percent) / mean_ms)) / 1000

    with dropping("meta l4proto @dead") as share:
        thread = threading.Thread(target=fade)
        thread.start()
        try:
            yield share
        finally:
            over.set()
            thread.join()


@contextlib.contextmanager
def busy(loops_per_core):
    with contextlib.ExitStack() as loops:
        for _ in range(loops_per_core * len(os.sched_getaffinity(0))):
            loops.enter_context(running("timeout", "300", "sh", "-c", "while :; do :; done"))
        yield


@contextlib.contextmanager
def without_real_time():
    """Clients that start meanwhile are refused real-time priority."""
    launcher[:] = ["prlimit", "--rtprio=0", "setpriv", "--bounding-set=-sys_nice"]
    try:
        yield
    finally:
        launcher.clear()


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


def stolen_seconds():
    """How long a virtual machine's host has kept the average core waiting."""
    with open("/proc/stat") as stat:
        ticks = int(stat.readline().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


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


def overhear(activity, rate, block_ms=20):
    """What the speaker plays during the activity."""
    command = ["parec", "-d", "spk.monitor", "--channels=1", f"--rate={rate}", "--format=s16le", f"--latency-msec={block_ms}"]
    with open(path("heard.raw"), "wb") as raw, running(*command, stdout=raw):
        time.sleep(0.2)
        activity()
        time.sleep(0.5)
    return np.fromfile(path("heard.raw"), "<i2") / 32768
