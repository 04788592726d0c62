"""Real senders' streams, with their own SSRCs, clocks and packet lengths, heard live and by `decode`."""
import os
import unittest

import rig

OPUS = ["a=rtpmap:97 opus/48000/2"]
AMR_WB = ["a=rtpmap:97 AMR-WB/16000", "a=fmtp:97 octet-align=1"]

PAUSED = os.path.join(rig.WORK.name, "paused.wav")
PAUSED_SECONDS = 4.0


def setUpModule():
    """A second of speech, two of silence and one more of speech."""
    cut = "atrim=0.3:2.3,asetpts=N/SR/TB,asplit[a][b];[a]atrim=0:1,apad=pad_dur=2[c];[b]atrim=1:2,asetpts=N/SR/TB[d]"
    rig.output_of("ffmpeg", "-i", rig.SPEECH, "-filter_complex", f"{cut};[c][d]concat=v=0:a=1", PAUSED)


def ffmpeg(codec, packing=""):
    def talk(call):
        # Its reports go to the port above, as they should.
        destination = f"rtp://{call.address}:{call.port}?localaddr=127.0.0.2"
        rig.output_of("ffmpeg", "-re", "-i", PAUSED, *codec.split(), *packing.split(), "-payload_type", "97", "-f", "rtp", destination)

    talk.habits = ["rtp-marker"]
    return talk


def gstreamer(encoding):
    def talk(call):
        sink = f"udpsink host={call.address} port={call.port} bind-address=127.0.0.2"
        rig.gstreamer(f"filesrc location={PAUSED} ! wavparse ! audioconvert ! audioresample ! {encoding} pt=97 ! {sink}")

    talk.habits = []
    return talk


class Streams(unittest.TestCase):
    def follow(self, attributes, talk, may_hold_back=0.15):
        """ffmpeg leaves out a last packet that it has not filled, which `may_hold_back` allows for."""
        with rig.Call(attributes) as call:
            live = call.radio_talks(lambda: talk(call))
        (decoded,), oddities = call.decoded()
        self.assertEqual((live["talker"], decoded["user_id"]), (call.RADIO, call.RADIO))
        self.assertEqual((live["packets"], live["concealed"], decoded["lost"]), (decoded["packets"], 0, 0))
        lengths = [live["duration_ms"] / 1000, decoded["seconds"], rig.seconds_of(call.recording()), rig.seconds_of(decoded["wav"])]
        self.assertLess(max(lengths) - min(lengths), 0.021, lengths)
        self.assertAlmostEqual(lengths[0], PAUSED_SECONDS, delta=may_hold_back)

        heard = rig.samples_of(call.recording())
        loudness = [abs(heard[int(start * 16000):int(end * 16000)]).max() for start, end in [(0, 1), (1.5, 2.9), (3, 4)]]
        self.assertTrue(loudness[0] > 0.1 and loudness[1] < 0.02 and loudness[2] > 0.1, loudness)
        # Neither sender knows the SSRC under which the floor was taken.
        self.assertEqual(oddities, ["floor-ssrc", *talk.habits])
        self.assertEqual([oddity["name"] for oddity in call.events_of("oddity")], oddities)
        return live

    def test_ffmpeg_opus_of_every_length(self):
        for milliseconds in "2.5", "20", "60", "120":
            with self.subTest(milliseconds):
                self.follow(OPUS, ffmpeg(f"-c:a libopus -b:a 48k -frame_duration {milliseconds}"))

    def test_ffmpeg_amr_wb_with_many_frames_in_a_packet(self):
        self.assertLess(self.follow(AMR_WB, ffmpeg("-c:a libvo_amrwbenc -b:a 12650"), may_hold_back=0.7)["packets"], 10)

    def test_ffmpeg_amr_wb_with_dtx(self):
        self.follow(AMR_WB, ffmpeg("-c:a libvo_amrwbenc -b:a 23850 -dtx 1", "-max_delay 60000"))

    def test_gstreamer_opus_with_dtx(self):
        self.assertLess(self.follow(OPUS, gstreamer("opusenc dtx=true bitrate-type=vbr audio-type=voice ! rtpopuspay dtx=true"))["packets"], 150)

    def test_gstreamer_amr_wb(self):
        self.follow(AMR_WB, gstreamer("voamrwbenc band-mode=2 ! rtpamrpay"))

    def test_redundancy_is_used_in_long_packets(self):
        for milliseconds in "80", "120":
            with self.subTest(milliseconds), rig.Call(OPUS) as call, rig.listener("127.0.0.1", 0) as ear:
                codec = f"-c:a libopus -application voip -b:a 24k -fec:a 1 -packet_loss 30 -frame_duration {milliseconds}"
                command = ["ffmpeg", "-v", "error", "-re", "-t", "5", "-i", rig.SPEECH, *codec.split(), "-payload_type", "97"]

                def talk():
                    with rig.running(*command, "-sdp_file", call.path("sdp"), "-f", "rtp", "rtp://%s:%d" % ear.getsockname()):
                        for number, packet in enumerate(rig.drain(ear)):
                            if number % 5 != 2:
                                call.send(call.port, packet)

                burst = call.radio_talks(talk)
                # How many more are rebuilt depends on how promptly the machine runs.
                self.assertGreaterEqual(burst["recovered"], 2, burst)
