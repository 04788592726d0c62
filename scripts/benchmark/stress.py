"""Floods, outages and very large captures. Everything stays on this namespace's own interfaces."""
import os
import random
import re
import socket
import struct
import subprocess
import time

import rig

GROUP, SPEECH_PORT, RATE, COUNT = "239.77.1.1", 30000, 20_000, 100_000
OPTIONS = (*rig.SILENT, "--group", f"fire={GROUP}", "--set", f"network.speech_port={SPEECH_PORT}")


def text(value):
    return struct.pack(">H", len(value)) + value.encode()


def forged_alert(number):
    return 8809, b"\x11" + text("sip:fire@talkaround.local") + text(f"sip:n{number}@example.org") + text("junk")


def junk(number):
    return (8809, SPEECH_PORT, SPEECH_PORT + 2)[number % 3], random.randbytes(80)


def send_flood(make):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        started = time.monotonic()
        for number in range(COUNT):
            port, datagram = make(number)
            sender.sendto(datagram, (GROUP, port))
            if number % 100 == 0:
                time.sleep(max(0, started + number / RATE - time.monotonic()))
        return COUNT / (time.monotonic() - started)


def flood():
    for name, make in ("junk", junk), ("alerts under distinct names", forged_alert):
        with rig.Client("talker", *OPTIONS) as talker, rig.Client("listener", *OPTIONS) as listener:
            talker.send("press")
            listener.until("floor", state="has-no-permission")
            before, rate = rig.resident_mb(listener.process.pid), send_flood(make)
            alerted = talker.send("alert")
            delay = listener.until("alert", user="sip:talker@talkaround.local")["at"] - alerted
            talker.send("release")
            burst, after = listener.until("burst", talker="sip:talker@talkaround.local"), rig.resident_mb(listener.process.pid)
        figures = f"{before:.0f} to {after:.0f} MB, {burst['concealed'] + burst['recovered']} of {burst['packets']} frames lost, next alert in {delay * 1000:.0f} ms"
        yield f"{COUNT:,} {name}, {rate:,.0f} a second", figures, "", "bounded, speech goes on", after < before + 20 and burst["concealed"] == 0


def ip(words):
    subprocess.run(["ip", *words.split()], check=True)


def recovery():
    """From the link's return until the client has heard of an upgrade that it missed."""
    ip("link add near type veth peer name far")
    try:
        for number, name in enumerate(("near", "far"), 1):
            # Both ends are in this namespace, so each must accept the other's local address.
            with open(f"/proc/sys/net/ipv4/conf/{name}/accept_local", "w") as setting:
                setting.write("1")
            ip(f"addr add 192.0.2.{number}/24 dev {name}")
            ip(f"link set {name} up")
        time.sleep(1.5)
        times = []
        with rig.Client("near", *rig.SILENT, interface="near") as near, rig.Client("far", *rig.SILENT, interface="far") as far:
            near.send("call")
            far.until("call", state="S3")
            for line, call_type in [("upgrade emergency", "emergency"), ("downgrade", "basic")] * 5:
                ip("link set near down")
                near.until("network", up=False)
                far.send(line)
                time.sleep(1 + random.random())
                ip("link set near up")
                returned = time.monotonic()
                times.append(near.until("call_type", call_type=call_type)["at"] - returned)
    finally:
        ip("link del near")
    yield "Link back to caught up, worst of 10", f"{max(times):.2f} s", "", "2 s", max(times) <= 2


def capture():
    """A real call's capture, repeated to a gigabyte."""
    sample, large = rig.path("sample.pcap"), rig.path("large.pcap")
    with rig.Client("talker", "--input", "assets/demo/ramble.wav", "--output", "none", "--pcap", sample) as talker:
        talker.send("press\nwait 4")
    with open(sample, "rb") as source, open(large, "wb") as target:
        target.write(source.read(24))
        records = source.read()
        for _ in range(10**9 // len(records) + 1):
            target.write(records)
    started = time.monotonic()
    decoder = subprocess.Popen([rig.BINARY, "decode", large], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    memory, last = 0, ""
    for last in decoder.stderr:
        if re.match(r"[1-9]0% read", last):
            memory = max(memory, rig.resident_mb(decoder.pid))
    frames = int(last.split()[0])
    os.remove(large)
    yield "Decoding a 1 GB capture", f"{time.monotonic() - started:.0f} s, {memory:.0f} MB, {frames:,} frames", "", "little memory", decoder.wait() == 0 and 0 < memory < 50
