"""tshark with our dissector and no Decode As: on a whole call, and on other people's packets."""
import json
import os
import struct
import subprocess
import unittest

import rig


def setUpModule():
    rig.output_of(rig.BINARY, "wireshark", "--install")


def tshark(capture, *options):
    run = subprocess.run(["tshark", "-r", capture, *options], env=rig.ENVIRONMENT, capture_output=True, text=True, check=True)
    assert "Lua" not in run.stderr + run.stdout, run.stderr + run.stdout
    return run.stdout


def values(capture, field):
    return sorted(set(tshark(capture, "-T", "fields", "-e", field).split()))


def capture_of(datagrams):
    """Each is a port and a payload, sent to 239.1.2.3."""
    path = os.path.join(rig.WORK.name, "vectors.pcap")
    with open(path, "wb") as file:
        file.write(struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101))
        for port, payload in datagrams:
            ip = struct.pack(">BBHIBBH", 0x45, 0, 28 + len(payload), 0, 255, 17, 0) + bytes([192, 0, 2, 1, 239, 1, 2, 3])
            frame = ip + struct.pack(">HHHH", 50000, port, 8 + len(payload), 0) + payload
            file.write(struct.pack("<IIII", 0, 0, len(frame), len(frame)) + frame)
    return path


def vectors(name):
    path = os.path.join(os.environ.get("TALKAROUND_VECTORS", ""), name)
    if not os.path.exists(path):
        raise unittest.SkipTest("needs TALKAROUND_VECTORS")
    with open(path) as file:
        return json.load(file)["vectors"]


def monp_vectors():
    return [(each, bytes.fromhex(each["hex" if each["hex_is_published_layout"] else "derived_published_hex"])) for each in vectors("monp.json")]


class Tshark(unittest.TestCase):
    def test_a_whole_call_is_decoded_in_either_packing(self):
        for parameters in [], ["a=fmtp:97 octet-align=1"]:
            with self.subTest(parameters):
                with rig.Call(["a=rtpmap:97 AMR-WB/16000", *parameters], "--set", "audio.amr_mode=2") as call:
                    call.command("upgrade emergency\nalert")
                    call.client_talks(1.5)
                capture = call.path("call.pcap")
                self.assertEqual(tshark(capture, "-Y", "_ws.malformed || _ws.expert.severity >= warning || data"), "")
                self.assertEqual(values(capture, "monp.call_type"), ["1", "3"])
                self.assertTrue(values(capture, "monp.talkaround"))
                self.assertEqual(values(capture, "rtcp.app.subtype"), ["0", "2", "4"])
                self.assertIn("200,202", values(capture, "rtcp.pt"))
                self.assertEqual(values(capture, "amr.wb.toc.ft"), ["2"])

    def test_every_call_control_vector_has_its_own_values(self):
        cases = monp_vectors()
        frames = json.loads(tshark(capture_of((rig.MONP_PORT, octets) for _, octets in cases), "-T", "json"))
        for (vector, _), frame in zip(cases, frames, strict=True):
            found = {name.removeprefix("monp."): value for name, value in frame["_source"]["layers"]["monp"].items()}
            wanted = {"type": str(vector["type"])}
            for name, value in vector["fields"].items():
                if name == "user_location_hex":
                    wanted["user_location"] = bytes.fromhex(value).hex(":")
                elif value is not False:
                    wanted[name] = "1" if value is True else str(value)
            self.assertEqual(found, wanted, vector["name"])

    def test_every_floor_vector_is_found_through_the_sdp(self):
        sdp = "v=0\r\nc=IN IP4 239.1.2.3/255\r\nm=audio 5000 RTP/AVP 0\r\nm=application 5002 udp MCPTT\r\n"
        broadcast = b"\x06\x00\x01\x02" + rig.text("sip:a") + rig.text("sip:g") + rig.text(sdp)
        cases = vectors("floor.json")
        capture = capture_of([(rig.MONP_PORT, broadcast), *((5002, bytes.fromhex(each["hex"])) for each in cases)])
        self.assertEqual(tshark(capture, "-T", "fields", "-e", "rtcp.app.subtype").split(), [str(each["subtype"]) for each in cases])

    def test_a_vector_cut_anywhere_is_malformed_for_both_of_us_or_for_neither(self):
        cuts = [octets[:length] for _, octets in monp_vectors() for length in range(1, min(len(octets), 400))]
        capture = capture_of((rig.MONP_PORT, cut) for cut in cuts)
        theirs = [bool(line) for line in tshark(capture, "-T", "fields", "-e", "monp.malformed").splitlines()]
        self.assertEqual(tshark(capture, "-Y", "_ws.lua.error"), "")
        messages = [json.loads(line)["message"] for line in rig.output_of(rig.BINARY, "decode", "--json", capture).splitlines()]
        self.assertEqual(theirs, [message == "MALFORMED" for message in messages if message != "ODDITY"])
