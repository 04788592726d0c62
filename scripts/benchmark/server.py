"""Calls through the lab server: response times, delay, and the server's cost against its members."""
import contextlib
import socket
import time

import numpy as np

import rig
import sound
import timing

ON_NETWORK = ("--server", "127.0.0.1")


@contextlib.contextmanager
def client(name, *options):
    with rig.Client(name, *ON_NETWORK, *options) as it:
        it.until("affiliation", affiliated=True)
        yield it


def set_up(caller, callee):
    called = caller.send("call")
    joined = max(each.until("session", state="active")["at"] for each in (caller, callee))
    caller.send("leave")
    for each in caller, callee:
        each.until("session", state="idle")
    time.sleep(0.05)
    return joined - called


def delay(*options):
    with sound.ours(20, "--set", "audio.codec=amr-wb", *options) as (_, burst), burst():
        return sound.mouth_to_ear()


def response_times():
    with rig.Server():
        with client("near") as near, client("far") as far:
            yield timing.row("On-network call set-up", [set_up(near, far) for _ in range(timing.PRESSES)], 50)
            timing.access(near)
            yield timing.row("On-network press to permission", [timing.access(near) for _ in range(timing.PRESSES)], 10)
        # In turn, since the devices' phase moves each reading by up to one block.
        on, off = np.mean([(delay(*ON_NETWORK), delay()) for _ in range(5)], axis=0)
    yield "On-network mouth-to-ear, AMR-WB", f"{on:.1f} ms; off-network {off:.1f} ms", "", "within 5 ms", on - off <= 5


@contextlib.contextmanager
def listener(name):
    """A member of the chat group who only joins, so that hundreds fit on the machine. Yields its speech socket."""
    with socket.socket(type=socket.SOCK_DGRAM) as sip, socket.socket(type=socket.SOCK_DGRAM) as ear:
        sip.connect(("127.0.0.1", 5060))
        sip.settimeout(5)
        # An address each, so that the floor port that it names is nobody else's.
        ear.bind((f"127.1.0.{name + 1}", 4000))
        me = f"<sip:member{name}@talkaround.local>"

        def send(method, to=me, body=""):
            head = f"{method} sip:talkaround.local SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK{name}{method};rport\r\n"
            head += f"From: {me};tag=1\r\nTo: {to}\r\nCall-ID: {name}\r\nCSeq: 1 {method}\r\nContact: {me}\r\n"
            sip.send(f"{head}Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())

        def answer():
            lines = sip.recv(65535).decode().split("\r\n")
            assert lines[0] == "SIP/2.0 200 OK", lines[0]
            return next(line[4:] for line in lines if line.startswith("To: "))

        sdp = f"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 {ear.getsockname()[0]}\r\nt=0 0\r\n"
        sdp += "m=audio 4000 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\nm=application 4002 udp MCPTT\r\n"
        info = "<mcpttinfo><session-type>chat</session-type><mcptt-request-uri>sip:ops@talkaround.local</mcptt-request-uri></mcpttinfo>"
        parts = [("application/sdp", sdp), ("application/vnd.3gpp.mcptt-info+xml", info)]
        send("REGISTER")
        answer()
        send("INVITE", body="".join(f"--b\r\nContent-Type: {kind}\r\n\r\n{text}\r\n" for kind, text in parts) + "--b--\r\n")
        send("ACK", to=answer())
        yield ear


def with_members(count):
    with rig.Server() as server, client("talker", "--chat-group", "ops", *rig.SILENT) as talker, contextlib.ExitStack() as stack:
        ears = [stack.enter_context(listener(name)) for name in range(count - 1)]
        talker.send("press")
        talker.until("cue", cue="permit")
        pid = server.process.pid
        cpu = rig.cpu_percent([pid], lambda: time.sleep(15))
        assert all(ear.recv(2000, socket.MSG_DONTWAIT) for ear in ears)
        return cpu, rig.resident_mb(pid)


def members():
    (few_cpu, few_mb), (many_cpu, many_mb) = with_members(20), with_members(200)
    figures = f"{few_cpu:.1f}% to {many_cpu:.1f}%, {few_mb:.1f} to {many_mb:.1f} MB"
    yield "The server, from 20 members in a call to 200", figures, "", "at most tenfold", many_cpu <= 10 * few_cpu and many_mb <= 10 * few_mb
