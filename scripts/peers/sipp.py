"""Building SIPp scenarios, and running them."""
import contextlib
import os
import subprocess
import tempfile

import rig

TAGS = '+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"'
INFO = "application/vnd.3gpp.mcptt-info+xml"
SDP = """v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio 7000 RTP/AVP 96
i=speech
a=rtpmap:96 AMR-WB/16000
m=application 7002 udp MCPTT
a=fmtp:MCPTT mc_queueing"""


def info(parameters):
    """With bare values, as some clients send them."""
    elements = "".join(f"<{name}>{value}</{name}>" for name, value in parameters.items())
    return f'<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>'


def send(lines, parts=(), then=None):
    """Each part is a media type and a text. `then` is a label to go on from."""
    if len(parts) > 1:
        pieces = "".join(f"--b\nContent-Type: {kind}\n\n{text}\n\n" for kind, text in parts)
        parts = [("multipart/mixed;boundary=b", f"a preamble\n{pieces}--b--")]
    head = [*lines, *(f"Content-Type: {kind}" for kind, _ in parts), "Content-Length: [len]"]
    message = "\n".join([*head, "", *(text for _, text in parts)])
    jump = f' next="{then}"' if then else ""
    return f"<send{jump}><![CDATA[\n{message}\n]]></send>"


def reply(status, *headers, parts=(), is_first=True, then=None):
    to = "[last_To:];tag=sipp" if is_first else "[last_To:]"
    return send([f"SIP/2.0 {status}", "[last_Via:]", "[last_From:]", to, "[last_Call-ID:]", "[last_CSeq:]", *headers], parts, then)


def receive(kind, what, *actions, attributes=""):
    inside = f"<action>{''.join(actions)}</action>" if actions else ""
    return f'<recv {kind}="{what}" {attributes}>{inside}</recv>'


def keep(header, name, pattern=".+"):
    """The scenario fails unless the header, or with `None` the whole message, has a match."""
    place = f'search_in="hdr" header="{header}:"' if header else 'search_in="msg"'
    return f'<ereg regexp="{pattern}" {place} check_it="true" assign_to="{name}"/>'


@contextlib.contextmanager
def running(steps, *options):
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "scenario.xml")
        with open(path, "w") as file:
            file.write('<?xml version="1.0"?>\n<scenario>\n' + "\n".join(steps) + "\n</scenario>\n")
        command = ["sipp", "-sf", path, "-i", "127.0.0.1", "-nostdin", "-timeout", str(rig.PATIENCE), "-timeout_error", *options]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        try:
            yield process
        finally:
            process.terminate()
            process.wait()
