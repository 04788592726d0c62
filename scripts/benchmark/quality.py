"""The recordings that the benchmark speaks, and how it scores what is heard."""
import glob

import numpy as np
from pesq import pesq
from pystoi import stoi
from scipy.signal import correlate

import rig

RATE = 16000
SPHINX = "/usr/share/pocketsphinx/test/data"


def joined(name, files):
    return rig.write_wav(name, np.concatenate([rig.read_wav(file) for file in files]), RATE)


# About ten seconds each, in different voices.
RECORDINGS = [
    glob.glob("/usr/share/codec2/*/speech_orig_16k.wav")[0],
    joined("novel.wav", sorted(glob.glob(f"{SPHINX}/librivox/*.wav"))[:2]),
    joined("cards.wav", sorted(glob.glob(f"{SPHINX}/cards/*.wav"))),
]


def place(piece, within):
    return int(np.argmax(correlate(within, piece, "valid")))


def aligned(spoken, heard):
    """ESTOI needs the two in step, and a jitter buffer's delay moves. So each second is found by itself."""
    reach = RATE * 3 // 10
    heard = np.pad(heard, (reach, RATE + reach))
    start = reach + place(spoken, heard[reach:-reach])
    pieces = []
    for at in range(0, len(spoken), RATE):
        piece = spoken[at : at + RATE]
        nearby = heard[start + at - reach : start + at + len(piece) + reach]
        pieces.append(nearby[place(piece, nearby) :][: len(piece)])
    return np.concatenate(pieces)


def score(recording, heard):
    """Wideband PESQ, and ESTOI."""
    spoken = rig.read_wav(recording)
    return pesq(RATE, spoken, heard, "wb"), stoi(spoken, aligned(spoken, heard), RATE, extended=True)
