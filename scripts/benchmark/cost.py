"""CPU and memory: at rest, against the number of groups, and over long simulated calls."""
import re
import subprocess
import time

import rig


def idle():
    tmux = ["tmux", "-S", rig.path("tmux"), "-f", "/dev/null"]
    command = ["new-session", "-d", "-x", "120", "-y", "40", "-P", "-F", "#{pane_pid}", rig.BINARY, "--interface", "lo"]
    pid = int(subprocess.run(tmux + command, env=rig.ENVIRONMENT, capture_output=True, check=True).stdout)
    try:
        time.sleep(3)
        cpu, memory = rig.cpu_percent([pid], lambda: time.sleep(20)), rig.resident_mb(pid)
        yield "Idle with the screen up", f"{cpu:.2f}%, {memory:.1f} MB", "", "1%, 20 MB", cpu < 1 and memory < 20
        subprocess.run(tmux + ["send-keys", "c"], check=True)
        time.sleep(7)
        cpu, memory = rig.cpu_percent([pid], lambda: time.sleep(10)), rig.resident_mb(pid)
        yield "The same in a silent call", f"{cpu:.2f}%, {memory:.1f} MB", "", "", None
    finally:
        subprocess.run(tmux + ["kill-server"], check=True)


def with_groups(count):
    """A listener in a call on every group, with speech on one of them."""
    groups = [word for index in range(count) for word in ("--group", f"g{index}")]
    with rig.Client("talker", *rig.SILENT, *groups) as talker, rig.Client("listener", *rig.SILENT, *groups) as listener:
        for index in range(count):
            talker.send(f"group g{index}\ncall")
            listener.until("call", state="S3")
        talker.send("press")
        pid = listener.process.pid
        return rig.cpu_percent([pid], lambda: time.sleep(12)), rig.resident_mb(pid)


def groups():
    (few_cpu, few_mb), (many_cpu, many_mb) = with_groups(3), with_groups(30)
    figures = f"{few_cpu:.1f}% to {many_cpu:.1f}%, {few_mb:.1f} to {many_mb:.1f} MB"
    yield "From 3 groups in call to 30", figures, "", "at most tenfold", many_cpu <= 10 * few_cpu and many_mb <= 10 * few_mb


def long_test(name):
    command = ["cargo", "test", "--release", "--offline", "--lib", name, "--", "--ignored", "--nocapture"]
    return subprocess.run(command, capture_output=True, text=True).stdout


def simulated():
    runs = re.findall(r"delay (-?\d+) to (\d+) ms, (\d+) underruns", long_test("an_hour_of_clock_drift"))
    most, underruns = max(int(run[1]) for run in runs), sum(int(run[2]) for run in runs)
    yield "An hour at ±200 ppm", f"buffer at most {most} ms, {underruns} underruns", "", "bounded, none", len(runs) == 4 and underruns == 0
    frame_ms, filter_ms, mb = re.search(r"frame ([\d.]+) ms, filter ([\d.]+) ms, ([\d.]+) MB", long_test("a_full_trace")).groups()
    yield "Trace of 100,000 messages", f"{frame_ms} ms a frame, {filter_ms} ms to filter, {mb} MB", "", "", None
    hours = [(float(mb), float(seconds)) for mb, seconds in re.findall(r"([\d.]+) MB, ([\d.]+) s", long_test("eight_hours"))]
    (first_mb, first_s), (last_mb, last_s) = hours[0], hours[-1]
    figures = f"{first_mb:.1f} to {last_mb:.1f} MB, {first_s:.1f} to {last_s:.1f} s an hour"
    yield "An eight-hour call, first hour to last", figures, "", "flat", len(hours) == 8 and last_mb < first_mb + 1
