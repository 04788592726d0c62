"""The time and memory that a report of a long day takes, and the size of its page."""
import contextlib
import datetime
import json
import math
import os
import subprocess
import time

import rig

LAPTOPS = 10
RECORDED_SECONDS = 30


def record():
    """One walker sends a beacon every 5 s, the parrot answers, and somebody talks every 10 s."""
    names = ["parrot"] + [f"walker{number}" for number in range(1, LAPTOPS)]
    with contextlib.ExitStack() as stack:
        options = {name: [*rig.SILENT, "--log", rig.path(name), "--set", f"answer_beacons={name == 'parrot'}"] for name in names}
        clients = [stack.enter_context(rig.Client(name, *options[name])) for name in names]
        clients[1].send("beacon 5")
        for talker in clients[2:5]:
            talker.send("wait 1.5\npress\nwait 1.5\nrelease")
            time.sleep(RECORDED_SECONDS / 3)
    return [[json.loads(line) for line in open(rig.path(name))] for name in names]


def stretch(events, number, hours):
    """The recording again and again, with a fix each second. Every twentieth time, nothing reaches a walker."""
    ready = events[0]
    start = datetime.datetime.fromisoformat(ready["utc"]).replace(tzinfo=None)
    events = [event for event in events[1:] if event["t"] < RECORDED_SECONDS * 1000]
    events += [{"event": "fix", "t": second * 1000} for second in range(RECORDED_SECONDS)]
    events.sort(key=lambda event: event["t"])
    texts = [json.dumps({key: value for key, value in event.items() if key not in ("t", "utc")}, separators=(",", ":"))[:-1] for event in events]
    name = rig.path(f"{number}.jsonl")
    with open(name, "w") as log:
        print(json.dumps(ready), file=log)
        for turn in range(round(hours * 3600 / RECORDED_SECONDS)):
            for event, text in zip(events, texts):
                t = event["t"] + turn * RECORDED_SECONDS * 1000
                if event["event"] == "fix":
                    text += f',"latitude":{51.5 + number * math.sin(t / 1e6) / 1000:.7f},"longitude":{number * math.cos(t / 7e5) / 1000:.7f}'
                elif number and turn % 20 == number and event["event"] in ("received", "heard", "burst", "link"):
                    continue
                log.write(f'{text},"t":{t},"utc":"{(start + datetime.timedelta(milliseconds=t)).isoformat(timespec="milliseconds")}Z"}}\n')
    return name


def report():
    recordings = record()
    for hours in 0.8, 8:
        logs = [stretch(events, number, hours) for number, events in enumerate(recordings)]
        page = rig.path(f"{hours}.html")
        started = time.monotonic()
        process = subprocess.Popen([rig.BINARY, "report", *logs, "-o", page], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, memory_mb, page_mb = time.monotonic() - started, usage.ru_maxrss / 1000, os.path.getsize(page) / 1e6
        name = f"A report of ten logs of {hours} h, {sum(map(os.path.getsize, logs)) / 1e6:.0f} MB in all"
        is_met = status == 0 and seconds < 10 and memory_mb < 500 and page_mb < 5
        yield name, f"{seconds:.1f} s, {memory_mb:.0f} MB, a page of {page_mb:.1f} MB", "", "10 s, 500 MB, 5 MB", is_met
