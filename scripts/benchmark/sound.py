"""Delay, quality, CPU and clipping, through the virtual devices."""
import contextlib
import glob
import re
import subprocess
import time

import numpy as np
from pesq import pesq

import rig

SPEECH = glob.glob("/usr/share/codec2/*/speech_orig_16k.wav")[0]
CLEAN_TRIALS, LOSSY_TRIALS = 3, 5


@contextlib.contextmanager
def ours(frame, *options):
    """Both clients open both devices, as users' do. Only the talker's tones are off, since the
    rig has one speaker for the two of them."""
    options += () if frame == 20 else ("--set", f"audio.frame={frame}ms")
    with rig.Client("talker", "--set", "audio.tones=false", *options) as talker, rig.Client("listener", *options) as listener:

        @contextlib.contextmanager
        def burst():
            talker.send("press")
            talker.until("cue", cue="permit")
            time.sleep(1)
            yield
            talker.send("release")
            time.sleep(0.3)

        # Through a server, a press is refused until both have registered.
        time.sleep(0.5)
        with burst():
            time.sleep(5)
        yield [talker.process.pid, listener.process.pid], burst


@contextlib.contextmanager
def baseline(frame):
    with rig.running("gstreamer-peer", str(frame)) as peer:
        time.sleep(3)
        yield rig.children(peer.pid), contextlib.nullcontext
    time.sleep(0.5)


def trial(pids, burst):
    """One reading of the recorded speech: its wideband PESQ, and the CPU that carrying it took."""
    cpu = []
    with burst():
        heard = rig.overhear(lambda: cpu.append(rig.cpu_percent(pids, lambda: rig.speak(SPEECH))), 16000)
    return pesq(16000, rig.read_wav(SPEECH), heard, "wb"), cpu[0]


def mouth_to_ear():
    report = subprocess.run(["mouth-to-ear"], capture_output=True, text=True, check=True).stdout
    return float(re.search(r"median_ms=(\S+)", report)[1])


def measure(system, frame, with_loss):
    with system(frame) as (pids, burst):
        with burst():
            delay = mouth_to_ear()
        clean = [trial(pids, burst) for _ in range(CLEAN_TRIALS)]
        figures = {"delay": delay, "clean": np.mean([score for score, _ in clean]), "cpu": np.mean([cpu for _, cpu in clean])}
        if with_loss:
            with rig.losing(10):
                figures["lossy"] = np.mean([trial(pids, burst)[0] for _ in range(LOSSY_TRIALS)])
    return figures


def delay_row(name, us, them, limit):
    ratio = us["delay"] / them["delay"]
    return name, f"{us['delay']:.1f} ms ({ratio:.2f}), PESQ {us['clean']:.2f}", f"{them['delay']:.1f} ms, PESQ {them['clean']:.2f}", f"{limit:.2f} of baseline", ratio <= limit


def speech():
    us, them = measure(ours, 20, True), measure(baseline, 20, True)
    yield delay_row("Mouth-to-ear, 20 ms frames", us, them, 0.7)
    yield "Wideband PESQ, clean", f"{us['clean']:.2f}", f"{them['clean']:.2f}", "4.1", us["clean"] >= 4.1
    yield "Wideband PESQ, 10% loss", f"{us['lossy']:.2f}", f"{them['lossy']:.2f}", "3.2, above baseline", us["lossy"] >= max(3.2, them["lossy"])
    ratio = us["cpu"] / them["cpu"]
    yield "CPU, talker plus listener", f"{us['cpu']:.1f}% ({ratio:.2f})", f"{them['cpu']:.1f}%", "0.80 of baseline", ratio <= 0.8


def amr_wb():
    us = measure(lambda frame: ours(frame, "--set", "audio.codec=amr-wb"), 20, True)
    yield "AMR-WB mode 8: mouth-to-ear", f"{us['delay']:.1f} ms", "", "", None
    yield "AMR-WB mode 8: PESQ, clean and at 10% loss", f"{us['clean']:.2f}, {us['lossy']:.2f}", "", "", None
    yield "AMR-WB mode 8: CPU, talker plus listener", f"{us['cpu']:.1f}%", "", "", None


def short_frames():
    yield delay_row("Mouth-to-ear, 10 ms frames", measure(ours, 10, False), measure(baseline, 10, False), 1.0)


def sounding_ms(samples):
    """From the first loud sample to the last."""
    loud = np.flatnonzero(np.abs(samples) > 0.1)
    return (loud[-1] - loud[0]) / 48 if len(loud) else 0


def clipping():
    """A steady hum is spoken throughout, so what is heard should last as long as the key was held.
    The bursts are too short for the listener to shorten them by working off delay."""
    hum = rig.write_wav("hum.wav", 0.4 * np.sin(np.arange(48000 * 40) * 2 * np.pi * 400 / 48000))
    quiet = ("--set", "audio.tones=false")

    def shortfall(talker):
        held = []

        def hold():
            pressed = talker.send("press")
            time.sleep(0.8)
            held.append(talker.send("release") - pressed)

        heard = sounding_ms(rig.overhear(hold, 48000))
        return held[0] * 1000 - heard

    cold, warm = [], []
    with rig.running("paplay", "-d", "mic_in", hum):
        for _ in range(4):
            with rig.Client("talker", *quiet) as talker, rig.Client("listener", *quiet):
                time.sleep(0.5)
                cold.append(shortfall(talker))
                warm += [shortfall(talker) for _ in range(3)]
    for name, lost in ("in a call", warm), ("the press that starts a call", cold):
        # The method's own error is about one device block.
        yield f"Speech lost at a burst's ends, {name}", f"median {round(np.median(lost))} ms, worst {round(max(lost))} ms", "", "none (within 5 ms)", np.median(lost) <= 5
