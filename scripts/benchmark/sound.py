"""Delay, quality, CPU and clipping, through the virtual devices."""
import contextlib
import re
import subprocess
import time

import numpy as np

import quality
import rig

SPEECH = quality.RECORDINGS[0]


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


def amr(frame):
    return ours(frame, "--set", "audio.codec=amr-wb")


class Readings:
    """Each recording, spoken so many times. Figures are means over all of them."""

    def __init__(self, pids, burst, rounds):
        cpu, heard = [], []
        for recording in quality.RECORDINGS * rounds:
            with burst():
                speak = lambda: cpu.append(rig.cpu_percent(pids, lambda: rig.speak(recording)))
                heard.append((recording, rig.overhear(speak, quality.RATE)))
        scores = np.array([quality.score(*reading) for reading in heard])
        self.pesq, self.estoi = scores.mean(axis=0)
        self.by_recording = scores[:, 0].reshape(rounds, -1).mean(axis=0)
        self.cpu = np.mean(cpu)

    def __str__(self):
        return f"{self.pesq:.2f} [{', '.join(f'{score:.1f}' for score in self.by_recording)}], {self.estoi:.2f}"


def mouth_to_ear(chirps=20):
    report = subprocess.run(["mouth-to-ear", "--probes", str(chirps)], capture_output=True, text=True, check=True).stdout
    return float(re.search(r"median_ms=(\S+)", report)[1])


def delays(systems, frame):
    """Delay moves with the phase of the devices, which each start draws afresh. So the systems take turns."""

    def once(system):
        with system(frame) as (_, burst), burst():
            return mouth_to_ear(chirps=8)

    return np.median([[once(system) for system in systems] for _ in range(5)], axis=0)


def delay_row(name, us, them, limit):
    return name, f"{us:.1f} ms ({us / them:.2f})", f"{them:.1f} ms", f"{limit:.2f} of baseline", us / them <= limit


def readings(system, frame=20):
    with system(frame) as (pids, burst):
        return Readings(pids, burst, 1)


def speech():
    yield delay_row("Mouth-to-ear, 20 ms frames", *delays([ours, baseline], 20), 0.55)
    us, them = readings(ours), readings(baseline)
    yield "PESQ and ESTOI, clean", str(us), str(them), "no lower than baseline", us.pesq >= them.pesq
    ratio = us.cpu / them.cpu
    yield "CPU, talker plus listener", f"{us.cpu:.1f}% ({ratio:.2f})", f"{them.cpu:.1f}%", "0.40 of baseline", ratio <= 0.4

    with rig.busy(3):
        busy_us, busy_them = readings(ours), readings(baseline)
        with rig.without_real_time():
            refused = readings(ours)
    yield "The same PESQ and ESTOI, with busy cores", str(busy_us), str(busy_them), "at most 0.2 lower", busy_us.pesq >= us.pesq - 0.2
    yield "The same, refused real-time priority", str(refused), "", "", None


def under_loss(system, rounds):
    with system(20) as (pids, burst), rig.losing(10):
        return Readings(pids, burst, rounds)


def loss():
    us, them = under_loss(ours, 2), under_loss(baseline, 1)
    yield "PESQ and ESTOI, 10% loss", str(us), str(them), "4.1", us.pesq >= 4.1


def through_fades(system):
    """The fades begin with the first reading, which so includes the time to adapt."""
    with system(20) as (pids, burst), rig.fading(20, 100) as share:
        heard = Readings(pids, burst, 2)
        with burst():
            return heard, share(), None if system is baseline else mouth_to_ear()


def fades():
    (us, share, our_delay), (them, _, _) = through_fades(ours), through_fades(baseline)
    yield "PESQ and ESTOI, through fades", str(us), str(them), "3.4", us.pesq >= 3.4
    yield "Mouth-to-ear through fades", f"{our_delay:.0f} ms, with {share:.0%} of packets dropped", "", "300 ms", our_delay <= 300


def amr_wb():
    (our_delay,), clean = delays([amr], 20), readings(amr)
    yield "AMR-WB: mouth-to-ear, and CPU", f"{our_delay:.1f} ms, {clean.cpu:.1f}%", "", "", None
    yield "AMR-WB: PESQ and ESTOI, clean", str(clean), "", "", None
    yield "AMR-WB: the same at 10% loss", str(under_loss(amr, 1)), "", "", None
    faded, _, faded_delay = through_fades(amr)
    yield "AMR-WB: the same through fades", str(faded), "", "at most 0.8 lower", faded.pesq >= clean.pesq - 0.8
    yield "AMR-WB: mouth-to-ear through fades", f"{faded_delay:.0f} ms", "", "300 ms", faded_delay <= 300


def short_frames():
    yield delay_row("Mouth-to-ear, 10 ms frames", *delays([ours, baseline], 10), 0.78)
    yield "PESQ and ESTOI, 10 ms frames", str(readings(ours, 10)), str(readings(baseline, 10)), "", None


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

        # The rig renders a whole block of the recorder's ahead, and a microphone that opens meanwhile misses it.
        heard = sounding_ms(rig.overhear(hold, 48000, block_ms=5))
        return held[0] * 1000 - heard

    cold, warm, kept_open = [], [], []
    with rig.running("paplay", "-d", "mic_in", hum):
        for _ in range(4):
            with rig.Client("talker", *quiet) as talker, rig.Client("listener", *quiet):
                time.sleep(0.5)
                cold.append(shortfall(talker))
                warm += [shortfall(talker) for _ in range(3)]
            with rig.Client("talker", *quiet, "--set", "audio.microphone_open=always") as talker, rig.Client("listener", *quiet):
                time.sleep(0.5)
                kept_open.append(shortfall(talker))
    for name, lost in ("in a call", warm), ("the press that starts a call", cold), ("that press with the microphone kept open", kept_open):
        # The method's own error is about one device block. To hear more than was held is no success either.
        yield f"Speech lost at a burst's ends, {name}", f"median {round(np.median(lost))} ms, worst {round(max(lost))} ms", "", "none (within 5 ms)", abs(np.median(lost)) <= 5
