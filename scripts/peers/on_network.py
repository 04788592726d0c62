"""The client and the lab server against Kamailio, SIPp, the 3GPP schemas and tshark."""
import contextlib
import glob
import json
import os
import re
import tempfile
import unittest
import urllib.parse
import xml.etree.ElementTree as xml

import rig
import sipp
from sipp import keep, receive, reply, send

FIRE = "sip:fire@lab.test"
CONTACT = f"Contact: <sip:sipp@127.0.0.1:[local_port];transport=[transport]>;{sipp.TAGS}"


def client(name, *settings, options=()):
    arguments = ["headless", "--interface", "lo", "--user", f"sip:{name}@lab.test", "--group", FIRE, "--server", "127.0.0.1"]
    arguments += ["--input", rig.SPEECH, "--output", "none", "--set=server.password=secret", *options]
    return rig.Talkaround(*arguments, *(f"--set=server.{setting}" for setting in settings))


def is_listening(port):
    return f":{port} " in rig.output_of("ss", "-Hlnu")


def states(meg, megc):
    return {"meg": meg, "megc": megc}


class ThroughKamailio(unittest.TestCase):
    """One run of every procedure, with Kamailio as the registrar and the proxy."""

    @classmethod
    def setUpClass(cls):
        cls.folder = tempfile.mkdtemp(dir=rig.WORK.name)
        cls.captures = [os.path.join(cls.folder, f"{name}.pcap") for name in ("server", "alice")]
        (modules,) = glob.glob(f"{os.environ['DAEMONS']}/usr/lib/*/kamailio")
        configuration = os.path.join(os.path.dirname(__file__), "kamailio.cfg")
        kamailio = ["env", f"LD_LIBRARY_PATH={modules}", "kamailio", "-f", configuration, "-L", f"{modules}/modules"]
        with contextlib.ExitStack() as stack:
            enter = stack.enter_context
            enter(rig.running(*kamailio, "-DD", "-E", "-Y", cls.folder))
            server = enter(rig.Talkaround("server", "--listen", "127.0.0.1:5070", "--trust", "127.0.0.1:5060", "--pcap", cls.captures[0]))
            rig.wait_until(lambda: is_listening(5060))
            place = ["--set=location=51.5,-0.12", "--set=organization=R&D <7>", "--pcap", cls.captures[1]]
            alice = enter(client("alice", "alert_with_emergency=true", options=place))
            bob = enter(client("bob", "transport=udp", options=[f"--set=audio.record={cls.folder}/heard"]))
            carol = enter(client("carol", "session=pre-established"))
            cls.everyone = alice, bob, carol
            cls.play(server, *cls.everyone)

    @staticmethod
    def play(server, alice, bob, carol):
        def all_see(name, **fields):
            for member in alice, bob, carol:
                member.until(name, **fields)

        all_see("affiliation", affiliated=True)
        alice.command("press\nwait 4\ntransfer lo")
        alice.until("transfer", state="done")
        alice.command(f"wait {rig.SPEECH_SECONDS - 3.8}\nrelease")
        bob.until("burst")
        for member, change in [(alice, "emergency"), (carol, "imminent-peril")]:
            member.command(f"upgrade {change}")
            all_see("call_type", call_type=change)
            member.command("downgrade")
            all_see("call_type", call_type="basic")
        for line, state in [("alert", "raised"), ("alert cancel", "cancelled")]:
            bob.command(line)
            all_see("alert", user="sip:bob@lab.test", state=state)
        server.command("release fire")
        alice.until("session", state="idle", reason="the server ended it: released at the server")
        carol.until("session", state="idle")
        carol.command("upgrade emergency")
        all_see("session", state="active")
        carol.until("priority", **states(2, 3))
        carol.command("leave")
        carol.until("session", state="idle")

    def test_speech_is_whole_across_a_transfer_and_nothing_is_refused(self):
        (recording,) = glob.glob(f"{self.folder}/heard/*.wav")
        self.assertGreater(rig.score(rig.samples_of(recording)), 3.5)
        for member in self.everyone:
            self.assertEqual(member.events_of("refused") + member.events_of("malformed"), [])

    def bodies(self):
        for line in rig.output_of(rig.BINARY, "decode", "--json", self.captures[0]).splitlines():
            fields = json.loads(line).get("fields")
            for body in re.findall(r"<\?xml.*", fields.get("body", "") if isinstance(fields, dict) else ""):
                yield body.strip()
                for entry in xml.fromstring(body).findall(".//{*}entry"):
                    yield urllib.parse.unquote(entry.get("uri").split("body=")[1])

    def test_every_body_is_valid_by_the_schemas(self):
        schema = os.path.join(os.environ.get("TALKAROUND_VECTORS", ""), "on-network/schemas/all.xsd")
        if not os.path.exists(schema):
            raise unittest.SkipTest("needs TALKAROUND_VECTORS")
        roots = set()
        for body in set(self.bodies()):
            root = xml.fromstring(body).tag.split("}")[1]
            roots.add(root)
            path = os.path.join(self.folder, "body.xml")
            with open(path, "w") as file:
                file.write(body)
            # We have no schema for the service settings.
            rig.output_of("xmllint", "--nonet", "--noout", *([] if root == "poc-settings" else ["--schema", schema]), path)
        self.assertEqual(roots, {"mcpttinfo", "location-info", "presence", "resource-lists", "poc-settings"})

    def test_tshark_finds_nothing_malformed(self):
        for capture in self.captures:
            tshark = lambda *options: rig.output_of("tshark", "-r", capture, "--enable-heuristic", "rtcp_udp", *options)
            self.assertEqual(tshark("-Y", "_ws.malformed || _ws.expert.severity >= error"), "")
            seen = set(re.split(r"[\s:]", tshark("-T", "fields", "-e", "frame.protocols", "-e", "rtcp.app.name")))
            self.assertLessEqual({"sip", "sdp", "xml", "rtp", "rtcp", "MCPT"}, seen)


class SippAsServer(unittest.TestCase):
    @contextlib.contextmanager
    def client_of(self, *call):
        """SIPp lets the client in, and then meets each INVITE that begins a call with these steps."""
        steps = [receive("request", method, attributes=f'optional="true" next="{method}"') for method in ("REGISTER", "PUBLISH", "SUBSCRIBE")]
        steps += [receive("request", "INVITE"), *call, '<nop next="end"/>']
        steps += ['<label id="REGISTER"/>', reply("200 OK", "[last_Contact:]", then="end")]
        steps += ['<label id="PUBLISH"/>', reply("200 OK", "SIP-ETag: [call_number]", "[last_Expires:]", then="end")]
        steps += ['<label id="SUBSCRIBE"/>', reply("489 Bad Event"), '<label id="end"/>']
        with sipp.running(steps, "-p", "5060", "-deadcall_wait", "0"):
            rig.wait_until(lambda: is_listening(5060))
            with client("alice", "transport=udp", "keep_alive=60s") as alice:
                alice.until("registration", state="registered")
                yield alice

    ANSWER = reply("200 OK", CONTACT + ";isfocus", parts=[("application/sdp", sipp.SDP)])
    KEEP_DIALOG = keep("From", "from"), keep("To", "to"), keep("Contact", "target", "sip:[^>]*")

    @staticmethod
    def request(method, *headers, parts=(), branch="[branch]"):
        via = f"Via: SIP/2.0/UDP 127.0.0.1:5060;branch={branch}"
        head = [f"{method} [$target] SIP/2.0", via, "Max-Forwards: 70", "From:[$to]", "To:[$from]", "Call-ID: [call_id]"]
        return send([*head, f"CSeq: 1 {method}", *headers], parts)

    def test_a_refusal_is_shown_with_its_warning(self):
        refusal = reply("403 Forbidden", 'Warning: 399 lab.test "120 user is not affiliated to this group"')
        with self.client_of(reply("100 Trying"), refusal, receive("request", "ACK")) as alice:
            alice.command("upgrade emergency")
            alice.until("priority", **states(4, 2))
            self.assertRegex(alice.until("refused")["reason"], "403 Forbidden.*120.*you are not affiliated")
            alice.until("priority", **states(1, 1))

    def test_a_release_overtakes_the_answer_to_an_emergency(self):
        upgrade = receive("request", "INVITE", *self.KEEP_DIALOG, keep("Via", "via"), keep("CSeq", "sequence"))
        late_answer = send(["SIP/2.0 200 OK", "Via:[$via]", "From:[$from]", "To:[$to]", "Call-ID: [call_id]", "CSeq:[$sequence]", CONTACT])
        race = upgrade, self.request("BYE"), receive("response", "200"), late_answer, receive("request", "ACK")
        with self.client_of(self.ANSWER, receive("request", "ACK"), *race) as alice:
            alice.command("call")
            alice.until("session", state="active")
            alice.command("upgrade emergency")
            alice.until("priority", **states(1, 1))
            alice.until("sent", message="ACK")
            alice.command("upgrade emergency")
            alice.until("priority", **states(2, 3))
        self.assertEqual([event["meg"] for event in alice.events_of("priority")][:4], [4, 1, 4, 2])

    def test_an_emergency_that_crosses_the_servers_invite_is_sent_again(self):
        parts = [(sipp.INFO, sipp.info({"imminentperil-ind": "true"})), ("application/sdp", sipp.SDP)]
        crossing = [
            receive("request", "INVITE", *self.KEEP_DIALOG, keep("Via", "via"), keep("CSeq", "sequence")),
            self.request("INVITE", CONTACT, parts=parts, branch="z9hG4bKcrossing"),
            receive("response", "491"),
            self.request("ACK", branch="z9hG4bKcrossing"),
            send(["SIP/2.0 491 Request Pending", "Via:[$via]", "From:[$from]", "To:[$to]", "Call-ID: [call_id]", "CSeq:[$sequence]"]),
            receive("request", "ACK"),
            receive("request", "INVITE"),
            reply("200 OK", CONTACT, parts=[("application/sdp", sipp.SDP)], is_first=False),
            receive("request", "ACK"),
        ]
        with self.client_of(self.ANSWER, receive("request", "ACK"), *crossing) as alice:
            alice.command("call")
            alice.until("session", state="active")
            alice.command("upgrade emergency")
            alice.until("received", message="491 Request Pending")
            alice.until("priority", **states(2, 3))


class SippAsClient(unittest.TestCase):
    @staticmethod
    def request(method, sequence, *headers, parts=(), to="<sip:mcptt@lab.test>", tag="a"):
        via = "Via: SIP/2.0/[transport] 127.0.0.1:[local_port];branch=[branch]"
        head = [f"{method} sip:mcptt@lab.test SIP/2.0", via, "Max-Forwards: 70", f"From: <sip:sipp@lab.test>;tag={tag}", f"To: {to}"]
        return send([*head, "Call-ID: [call_id]", f"CSeq: {sequence} {method}", CONTACT, *headers], parts)

    def proved(self, method, sequence, *headers, **options):
        """A request, its challenge, and the request again with SIPp's own digest."""
        steps = [self.request(method, sequence, *headers, **options), receive("response", "401", attributes='auth="true"')]
        if method == "INVITE":
            steps.append(self.request("ACK", sequence, **{**options, "parts": ()}).replace("[branch]", "[branch-2]"))
        return [*steps, self.request(method, sequence + 1, "[authentication username=sipp password=secret]", *headers, **options)]

    def scenario(self):
        sdp = ("application/sdp", sipp.SDP)
        emergency = {"session-type": "prearranged", "mcptt-request-uri": FIRE, "emergency-ind": "true", "alert-ind": "false"}
        in_call = {"to": "<sip:mcptt@lab.test>[peer_tag_param]"}
        return [
            *self.proved("REGISTER", 1, to="<sip:sipp@lab.test>"),
            receive("response", "200"),
            *self.proved("INVITE", 3, parts=[(sipp.INFO, sipp.info(emergency)), sdp]),
            receive("response", "200", keep("Contact", "focus", "isfocus"), keep(None, "codec", "AMR-WB/16000"), keep("To", "tag", "[0-9a-f]+$")),
            self.request("ACK", 4, **in_call),
            *self.proved("INVITE", 5, "Replaces: [call_id];to-tag=[$tag];from-tag=a", parts=[sdp], tag="b"),
            receive("response", "200", keep("To", "moved")),
            receive("request", "BYE"),
            reply("200 OK", is_first=False),
            self.request("ACK", 6, to="[$moved]", tag="b"),
            *self.proved("BYE", 7, to="[$moved]", tag="b"),
            receive("response", "200"),
            '<Reference variables="focus,codec"/>',
        ]

    def test_it_registers_raises_an_emergency_moves_and_leaves(self):
        path = os.path.join(rig.WORK.name, "server.toml")
        with open(path, "w") as file:
            file.write('[users."sip:sipp@lab.test"]\npassword = "secret"\n[users."sip:bob@lab.test"]\npassword = "secret"\n')
        for transport in "u1", "t1":
            with self.subTest(transport), rig.Talkaround("server", "--config", path) as server, client("bob") as bob:
                bob.until("affiliation", affiliated=True)
                with sipp.running(self.scenario(), "-m", "1", "-t", transport, "-p", "5090", "127.0.0.1:5060") as process:
                    self.assertEqual(process.wait(rig.PATIENCE), 0)
                bob.until("call_type", call_type="emergency", by="sip:sipp@lab.test")
                server.until("transfer", state="done")
                server.until("session", user="sip:sipp@lab.test", state="idle")
