"""Runs the parts of the benchmark and prints a Markdown table. Start it with scripts/bench."""
import argparse
import time

import cost
import reports
import rig
import server
import sound
import stress
import timing

PARTS = {
    "speech": sound.speech,
    "short-frames": sound.short_frames,
    "loss": sound.loss,
    "fades": sound.fades,
    "amr-wb": sound.amr_wb,
    "clipping": sound.clipping,
    "signalling": timing.signalling,
    "on-network": server.response_times,
    "members": server.members,
    "idle": cost.idle,
    "groups": cost.groups,
    "simulated": cost.simulated,
    "flood": stress.flood,
    "recovery": stress.recovery,
    "capture": stress.capture,
    "report": reports.report,
}

# Beyond this share, stalls of the whole machine show in delay and quality, the baseline's too.
MOST_STOLEN = 0.01

parser = argparse.ArgumentParser(prog="scripts/bench")
parser.add_argument("parts", nargs="*", metavar="PART", help=" ".join(PARTS))
parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no such part: {' '.join(unknown)}")
rig.overrides += [word for setting in arguments.set for word in ("--set", setting)]

print("| Measure | talkaround | GStreamer | Target | |\n|---|---|---|---|---|", flush=True)
for part in arguments.parts or PARTS:
    started, stolen_before = time.monotonic(), rig.stolen_seconds()
    for *cells, met in PARTS[part]():
        print("|", " | ".join(cells), "|", "" if met is None else "met" if met else "**missed**", "|", flush=True)
    stolen = (rig.stolen_seconds() - stolen_before) / (time.monotonic() - started)
    if stolen > MOST_STOLEN:
        print(f"| The host took {stolen:.1%} of the cores' time during `{part}`: run it again | | | | **disturbed** |", flush=True)
