"""Receivers that know nothing of our repeats must play each packet once."""
import signal
import subprocess
import unittest

import rig

CAPS = "caps=application/x-rtp,media=audio,clock-rate=48000,encoding-name=OPUS,payload=97"
SECONDS = rig.SPEECH_SECONDS + 0.2


class Receivers(unittest.TestCase):
    def test_each_plays_a_raised_call_without_a_stutter(self):
        with rig.Call(["a=rtpmap:97 opus/48000/2"]) as call, rig.listener(call.address, call.port) as ear:
            with open(call.path("call.sdp"), "w") as sdp:
                sdp.write(call.sdp)

            def gstreamer(name, buffer):
                source = f"udpsrc address={call.address} port={call.port} multicast-iface=lo {CAPS}"
                sink = f"opusdec ! audioconvert ! wavenc ! filesink location={call.path(name)}"
                return f"gst-launch-1.0 -q -e {source} {buffer} ! rtpopusdepay ! {sink}"

            ffmpeg = "ffmpeg -v error -nostdin -allowed_media_types audio -protocol_whitelist file,udp,rtp"
            commands = {
                "buffered.wav": gstreamer("buffered.wav", "! rtpjitterbuffer latency=200"),
                "bare.wav": gstreamer("bare.wav", ""),
                "ffmpeg.wav": f"{ffmpeg} -i {call.path('call.sdp')} -t {rig.SPEECH_SECONDS} {call.path('ffmpeg.wav')}",
            }
            listeners = lambda: rig.output_of("ss", "-uln").count(f":{call.port} ")
            before = listeners()
            receivers = [subprocess.Popen(command.split(), env=rig.ENVIRONMENT) for command in commands.values()]
            try:
                rig.wait_until(lambda: listeners() >= before + len(receivers))
                call.command("upgrade emergency")
                call.client_talks()
                packets = list(rig.drain(ear))
            finally:
                for receiver in receivers:
                    receiver.send_signal(signal.SIGINT)
                    receiver.wait(rig.PATIENCE)

        self.assertEqual(len(packets), 3 * len(set(packets)))
        for name in commands:
            samples = rig.samples_of(call.path(name))
            score = rig.score(samples)
            print(f"\n   {name}: {len(samples) / 16000:.2f} s, PESQ {score:.2f}", end="")
            self.assertAlmostEqual(len(samples) / 16000, SECONDS, delta=0.4, msg=name)
            self.assertGreater(score, 4.0, name)
