"""Response times, from writing a line to one process until reading an event from it or another."""
import subprocess
import threading
import time

import numpy as np

import rig

PRESSES = 40


def row(name, seconds, limit_ms):
    p95 = np.percentile(seconds, 95) * 1000
    return f"{name}, p95", f"{p95:.1f} ms", "", f"{limit_ms} ms", p95 <= limit_ms


def access(client):
    pressed = client.send("press")
    permitted = client.until("cue", cue="permit")["at"]
    time.sleep(0.1)
    client.send("release")
    client.until("floor", state="silence")
    return permitted - pressed


def late_entry():
    """Until the joiner's speaker first sounds, as seen on the rig, which adds up to 5 ms."""
    hum = rig.write_wav("hum.wav", 0.4 * np.sin(np.arange(48000 * 30) * 2 * np.pi * 400 / 48000))
    command = ["parec", "-d", "spk.monitor", "--channels=1", "--format=s16le", "--rate=48000", "--latency-msec=5"]
    sounded, times = [], []
    with rig.running(*command, stdout=subprocess.PIPE, bufsize=0) as ear:

        def listen():
            while block := ear.stdout.read(480):
                if np.abs(np.frombuffer(block, "<i2", len(block) // 2)).max(initial=0) > 2000:
                    sounded.append(time.monotonic())

        threading.Thread(target=listen, daemon=True).start()
        # Rare announcements, so that it is the joiner's probe that finds the call.
        with rig.Client("talker", "--input", hum, "--output", "none", "--set", "call.refresh_interval=60s") as talker:
            for _ in range(20):
                talker.send("press")
                talker.until("cue", cue="permit")
                # Otherwise it would join as it starts, before it is asked to.
                with rig.Client("joiner", "--set", "departures.catch_up=false") as joiner:
                    time.sleep(0.4)
                    called = joiner.send("call")
                    time.sleep(0.6)
                times.append(min((at for at in sounded if at > called), default=np.inf) - called)
                talker.send("release")
    return times


def signalling():
    with rig.Client("near") as near, rig.Client("far") as far:
        access(near)
        yield row("Press to permission, idle floor", [access(near) for _ in range(PRESSES)], 130)
        upgrades = []
        for _ in range(PRESSES):
            keyed = near.send("upgrade emergency")
            upgrades.append(far.until("call_type", call_type="emergency")["at"] - keyed)
            near.send("downgrade")
            far.until("call_type", call_type="basic")
            time.sleep(0.05)
        yield row("Upgrade to the far client's event", upgrades, 10)
    setups = []
    for _ in range(PRESSES):
        with rig.Client("alone") as alone:
            setups.append(access(alone))
    yield row("Press to permission, no call", setups, 165)
    yield row("Late entry, call to sound", late_entry(), 200)
