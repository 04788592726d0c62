"""Protected calls against libsrtp2, with the keys derived here from TS 33.180."""
import ctypes
import hashlib
import hmac
import os
import struct
import time
import tomllib
import unittest

import rig

LIBRARY = ctypes.CDLL("libsrtp2.so.1")
LIBRARY.srtp_init()
OPUS = ["a=rtpmap:97 opus/48000/2"]
SILENT_FRAME = b"\x48"


class Cipher(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in "cipher key_length auth auth_key_length tag_length services".split()]


class MasterKey(ctypes.Structure):
    _fields_ = [("key", ctypes.c_char_p), ("mki", ctypes.c_char_p), ("mki_size", ctypes.c_uint)]


class Policy(ctypes.Structure):
    _fields_ = [
        ("ssrc_type", ctypes.c_int), ("ssrc", ctypes.c_uint), ("rtp", Cipher), ("rtcp", Cipher), ("key", ctypes.c_void_p),
        ("keys", ctypes.POINTER(ctypes.POINTER(MasterKey))), ("key_count", ctypes.c_ulong), ("unused", ctypes.c_byte * 64),
    ]


def sha(key, message):
    return hmac.digest(key, message, hashlib.sha256)


class Session:
    """One member's stream, in libsrtp2. The rollover trailer is added and taken off here."""

    def __init__(self, group, user, ssrc, names_its_user=True):
        gmk, gmk_id, rand = (bytes.fromhex(group[name]) for name in ("gmk", "gmk_id", "rand"))
        salt = int.from_bytes(sha(gmk, b"\x50" + user.encode() + struct.pack(">H", len(user)))[-4:]) & 0x0FFFFFFF
        guk_id = (int.from_bytes(gmk_id) ^ salt).to_bytes(4)
        labels = [bytes.fromhex(constant) + b"\x04" + guk_id + rand for constant in ("2ad01c64", "39a2c14b")]
        key, salt = (sha(gmk, sha(gmk, label) + label) for label in labels)
        mki = gmk_id + guk_id if names_its_user else gmk_id
        master = MasterKey(key[:16] + salt[:12], mki, len(mki))
        policy = Policy(ssrc_type=1, ssrc=ssrc, keys=ctypes.pointer(ctypes.pointer(master)), key_count=1)
        for cipher in policy.rtp, policy.rtcp:
            LIBRARY.srtp_crypto_policy_set_aes_gcm_128_16_auth(ctypes.byref(cipher))
        self.ssrc, self.handle = ssrc, ctypes.c_void_p()
        assert LIBRARY.srtp_create(ctypes.byref(self.handle), ctypes.byref(policy)) == 0

    def run(self, function, packet):
        buffer, length = ctypes.create_string_buffer(packet, len(packet) + 200), ctypes.c_int(len(packet))
        status = getattr(LIBRARY, function)(self.handle, buffer, ctypes.byref(length), 1, 0)
        assert status == 0, f"{function} gave error {status}"
        return buffer.raw[:length.value]

    def seal_speech(self, packet, rollovers):
        LIBRARY.srtp_set_stream_roc(self.handle, self.ssrc, rollovers)
        return self.run("srtp_protect_mki", packet) + struct.pack(">I", rollovers)

    def open_speech(self, datagram):
        LIBRARY.srtp_set_stream_roc(self.handle, self.ssrc, int.from_bytes(datagram[-4:]))
        return self.run("srtp_unprotect_mki", datagram[:-4])

    def seal_control(self, packet):
        return self.run("srtp_protect_rtcp_mki", packet)

    def open_control(self, datagram):
        return self.run("srtp_unprotect_rtcp_mki", datagram)


def speech(number):
    return struct.pack(">BBHII", 0x80, 97, number, number * 960, rig.SSRC) + SILENT_FRAME


class Libsrtp(unittest.TestCase):
    def keyed_call(self):
        path = os.path.join(rig.WORK.name, f"{os.urandom(4).hex()}.toml")
        call = rig.Call(OPUS, "--keys", path)
        rig.output_of(rig.BINARY, "keys", "new", call.group, "-o", path)
        with open(path, "rb") as file:
            return call, tomllib.load(file)["group"][0], path

    def test_it_opens_our_speech_floor_control_and_reports(self):
        call, key, _ = self.keyed_call()
        with call, rig.listener(call.address, call.port) as ear:
            with rig.listener(call.address, call.port + 1) as reports, rig.listener(call.address, call.port + 2) as floor:
                call.client_talks(1)
                packets = list(rig.drain(ear))
                session = Session(key, call.CLIENT, int.from_bytes(packets[0][8:12]))
                messages = [session.open_control(datagram) for datagram in rig.drain(floor)]
                self.assertIn(call.CLIENT.encode(), session.open_control(next(rig.drain(reports))))
        self.assertGreater(len([session.open_speech(packet) for packet in packets]), 45)
        self.assertEqual([(message[0] & 31, message[8:12]) for message in messages], [(kind, b"MCPT") for kind in (0, 0, 0, 2, 4)])

    def test_we_open_its_packets_once_each_with_either_length_of_mki(self):
        for names_its_user in True, False:
            call, key, path = self.keyed_call()
            session = Session(key, call.RADIO, rig.SSRC, names_its_user)

            def talk():
                for number in range(1, 51):
                    sealed = session.seal_speech(speech(number), 7)
                    forged = sealed[:2] + struct.pack(">H", number + 100) + sealed[4:]
                    for datagram in forged, sealed, sealed, speech(number + 200):
                        call.send(call.port, datagram)
                    call.send(call.port + 2, rig.floor_message(4, call.RADIO))
                    time.sleep(0.02)

            with call:
                burst = call.radio_talks(talk, session.seal_control)
            self.assertEqual((burst["packets"], burst["duration_ms"]), (50, 1000))
            self.assertEqual([event["state"] for event in call.events_of("floor")], ["silence", "has-no-permission", "silence", "start-stop"])
            self.assertEqual([burst["packets"] for burst in call.decoded("--keys", path)[0]], [50])
