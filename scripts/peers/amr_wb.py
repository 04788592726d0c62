"""AMR-WB speech in both directions and every mode, beside what Debian's own libraries give."""
import concurrent.futures
import contextlib
import functools
import itertools
import os
import re
import struct
import unittest

import rig

MODES = range(9)
EFFICIENT_OCTETS = [18, 24, 33, 37, 41, 47, 51, 59, 61]
RTPMAP = "a=rtpmap:97 AMR-WB/16000"
RTP_HEADER = 12
SOURCE = f"filesrc location={rig.SPEECH} ! wavparse ! audioconvert"


@functools.cache
def reference(mode):
    """vo-amrwbenc into opencore-amrwb, with no network between them."""
    path = os.path.join(rig.WORK.name, f"reference{mode}.wav")
    rig.gstreamer(f"{SOURCE} ! voamrwbenc band-mode={mode} ! amrwbdec ! wavenc ! filesink location={path}")
    return rig.score(rig.samples_of(path))


def played(call, packets, caps, decoder):
    """What GStreamer makes of these RTP packets."""
    with open(call.path("stream"), "wb") as stream:
        stream.writelines(struct.pack(">H", len(packet)) + packet for packet in packets)
    chain = f"application/x-rtp-stream,media=audio,{caps} ! rtpstreamdepay ! {decoder} ! audioconvert ! wavenc"
    rig.gstreamer(f"filesrc location={call.path('stream')} ! {chain} ! filesink location={call.path('out.wav')}")
    return rig.samples_of(call.path("out.wav"))


class Modes(unittest.TestCase):
    def check_every_mode(self, trial):
        """`trial` returns the speech as it came out."""
        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            heard = list(pool.map(trial, MODES))
        # Only afterwards, since scoring holds up every thread.
        scores = [rig.score(samples) for samples in heard]
        print("\n   PESQ by mode", *(f"{score:.2f}" for score in scores))
        print("   reference   ", *(f"{reference(mode):.2f}" for mode in MODES))
        for mode, score in zip(MODES, scores):
            self.assertGreater(score, reference(mode) - 0.2, f"mode {mode}")

    def heard_in(self, call, burst):
        self.assertEqual((burst["talker"], burst["concealed"]), (call.RADIO, 0))
        self.assertNotIn("amr-packing", [oddity["name"] for oddity in call.events_of("oddity")])
        return rig.samples_of(call.recording())


class GStreamer(Modes):
    """Octet-aligned."""

    def call(self, mode):
        # The call's SDP alone tells the client what to do.
        return rig.Call([RTPMAP, f"a=fmtp:97 octet-align=1;mode-set={mode}"])

    def test_we_hear_it(self):
        def trial(mode):
            with self.call(mode) as call:
                pipeline = f"{SOURCE} ! voamrwbenc band-mode={mode} ! rtpamrpay pt=97 ssrc={rig.SSRC}"
                burst = call.radio_talks(lambda: rig.gstreamer(f"{pipeline} ! udpsink host={call.address} port={call.port}"))
            self.assertEqual(call.events_of("oddity"), [])
            return self.heard_in(call, burst)

        self.check_every_mode(trial)

    def test_it_hears_us(self):
        def trial(mode):
            with self.call(mode) as call, rig.listener(call.address, call.port) as ear:
                call.client_talks()
                packets = list(rig.drain(ear))
            self.assertEqual({len(packet) - RTP_HEADER for packet in packets}, {EFFICIENT_OCTETS[mode] + 1})
            return played(call, packets, "clock-rate=16000,encoding-name=AMR-WB,octet-align=(string)1", "rtpamrdepay ! amrwbdec")

        self.check_every_mode(trial)


def in_order(packets):
    """On a busy machine, rtpengine's packets overtake one another as they leave."""
    held, due = {}, None
    for packet in packets:
        (number,) = struct.unpack_from(">H", packet, 2)
        held[number] = packet
        due = number if due is None else due
        while due in held:
            yield held.pop(due)
            due = (due + 1) % 65536
    assert not held, f"rtpengine left out packet {due}"


def bencoded(value):
    if isinstance(value, dict):
        return b"d" + b"".join(map(bencoded, itertools.chain(*value.items()))) + b"e"
    if isinstance(value, list):
        return b"l" + b"".join(map(bencoded, value)) + b"e"
    return f"{len(value)}:{value}".encode()


class Rtpengine(Modes):
    """Bandwidth-efficient. rtpengine offers no wideband PCM, so its other side is Opus at 128 kbit/s."""

    CONTROL = ("127.0.0.1", 2223)
    CARRIER = "opus/48000/1/128000"

    def setUp(self):
        options = "--config-file=none --table=-1 --interface=127.0.0.1 --foreground --log-stderr --log-level=3"
        # With more threads, it drops a packet that another has overtaken.
        one_thread = "--num-threads=1", "--media-num-threads=1"
        self.enterContext(rig.running("rtpengine", *options.split(), *one_thread, "--listen-ng=%s:%d" % self.CONTROL))
        rig.wait_until(lambda: f":{self.CONTROL[1]} " in rig.output_of("ss", "-uln"))

    def ask(self, request):
        with rig.listener("127.0.0.1", 0) as control:
            control.settimeout(rig.PATIENCE)
            control.sendto(os.urandom(8).hex().encode() + b" " + bencoded(request), self.CONTROL)
            return control.recv(65535).decode()

    @contextlib.contextmanager
    def converter(self, mode):
        """A socket for AMR-WB and one for Opus, each connected to its side of rtpengine, and Opus's payload type."""
        def sdp(side, payload_type, attributes):
            media = f"m=audio {side.getsockname()[1]} RTP/AVP {payload_type}"
            return "\r\n".join(["v=0", "o=- 1 1 IN IP4 127.0.0.1", "s=-", "c=IN IP4 127.0.0.1", "t=0 0", media, *attributes, ""])

        with rig.listener("127.0.0.1", 0) as amr, rig.listener("127.0.0.1", 0) as opus:
            names = {"call-id": os.urandom(8).hex(), "from-tag": "a"}
            offered = sdp(amr, 97, [RTPMAP, f"a=fmtp:97 mode-set={mode}"])
            codecs = {"mask": ["all"], "transcode": [self.CARRIER]}
            offer = self.ask({"command": "offer", **names, "sdp": offered, "codec": codecs})
            payload_type = int(re.search(r"rtpmap:(\d+) opus", offer)[1])
            answered = sdp(opus, payload_type, [f"a=rtpmap:{payload_type} opus/48000"])
            answer = self.ask({"command": "answer", **names, "to-tag": "b", "sdp": answered})
            for side, description in (opus, offer), (amr, answer):
                side.connect(("127.0.0.1", int(re.search(r"m=audio (\d+)", description)[1])))
            yield amr, opus, payload_type

    def test_we_hear_it(self):
        def trial(mode):
            with rig.Call([RTPMAP]) as call, self.converter(mode) as (amr, opus, payload_type):
                def speak():
                    coding = f"audioresample ! audio/x-raw,rate=48000 ! opusenc bitrate=128000 ! rtpopuspay pt={payload_type}"
                    rig.gstreamer(f"{SOURCE} ! {coding} ! udpsink host=127.0.0.1 port={opus.getpeername()[1]}")

                def relay():
                    with concurrent.futures.ThreadPoolExecutor(1) as pool:
                        pool.submit(speak)
                        for packet in in_order(rig.drain(amr)):
                            sizes.add(len(packet) - RTP_HEADER)
                            call.send(call.port, packet)

                sizes = set()
                burst = call.radio_talks(relay)
            self.assertEqual(sizes, {EFFICIENT_OCTETS[mode]})
            return self.heard_in(call, burst)

        self.check_every_mode(trial)

    def test_it_hears_us(self):
        def trial(mode):
            with rig.Call([RTPMAP], "--set", f"audio.amr_mode={mode}") as call, self.converter(mode) as (amr, opus, _):
                with rig.listener(call.address, call.port) as ear, concurrent.futures.ThreadPoolExecutor(1) as pool:
                    converted = pool.submit(lambda: list(in_order(rig.drain(opus))))
                    call.client_talks()
                    for packet in rig.drain(ear):
                        self.assertEqual(len(packet) - RTP_HEADER, EFFICIENT_OCTETS[mode])
                        amr.send(packet)
            return played(call, converted.result(), "clock-rate=48000,encoding-name=OPUS,payload=96", "rtpopusdepay ! opusdec")

        self.check_every_mode(trial)
