"""Sound files, through libsndfile."""

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.reader import (
    HEAD_BYTES,
    BuiltInReader,
    Channel,
    Options,
    Signal,
    assemble,
    find_named,
    settle_rate,
    warn,
)
from ecgbio.recording import Recording

MAGIC = re.compile(
    rb"(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91|fLaC|FORM....AIF[FC]|caff\0|OggS|\.snd|ID3[\2-\4]"
    rb"|\xff[\xfb\xfa\xf3\xf2]",
    re.DOTALL,
)
# A recorder that writes to a pipe can't know the length, and puts one of these.
UNKNOWN_LENGTHS = (range(0x7FFF_0000, 0x8000_0001), range(0xFFFF_FF00, 1 << 32))
FRAMES_AT_ONCE = 1 << 16
# More samples than this are kept in half precision, so that an hour of stereo fits in 700 MB.
MOST_IN_SINGLE_PRECISION = 1 << 26


class SoundReader(BuiltInReader):
    """WAV, FLAC, AIFF, CAF, Ogg and MP3."""

    def recognises(self, head: bytes) -> bool:
        return bool(MAGIC.match(head))

    def take(self, path: Path, options: Options) -> Iterator[Recording]:
        import soundfile

        try:
            # By descriptor, so that libsndfile goes by the content and not by the name.
            with path.open("rb") as file, soundfile.SoundFile(os.dup(file.fileno())) as sound:
                _check(sound, path.stat().st_size)
                yield from _take(sound, options)
        except soundfile.LibsndfileError as error:
            cause = error.error_string.rstrip(".")
            raise limits.damaged(f"the sound can't be decoded ({cause})") from None


def _take(sound: Any, options: Options) -> Iterator[Recording]:
    labels = ["left", "right"] if sound.channels == 2 else [""] * sound.channels
    if options.kind in ("ecg", "eeg"):  # a board that is wired to a sound card

        def load(place: int) -> Signal:
            parts = (block[:, 0].astype(np.float64) for block in _blocks(sound, [place]))
            return Signal(parts, sound.samplerate, None)

        yield from assemble([Channel(s, partial(load, i)) for i, s in enumerate(labels)], options)
        return
    fs = settle_rate(sound.samplerate, options.fs)
    if options.unit or options.gain:
        warn("sound has no unit, so the given unit or gain is not used")
    chosen = find_named(options.channels, labels, "sound channel")
    places = [place for place, _ in chosen] or list(range(sound.channels))
    if options.in_blocks:
        yield from (Recording(block, fs, "audio") for block in _blocks(sound, places))
        return
    long = sound.frames * len(places) > MOST_IN_SINGLE_PRECISION
    samples = np.empty((sound.frames, len(places)), np.float16 if long else np.float32)
    filled = 0
    for block in _blocks(sound, places):
        samples[filled : filled + len(block)] = block
        filled += len(block)
    yield Recording(samples[:filled], fs, "audio")


def _blocks(sound: Any, places: list[int]) -> Iterator[NDArray[np.float32]]:
    sound.seek(0)
    while left := sound.frames - sound.tell():
        # A last block of one frame would look like a row of samples.
        size = FRAMES_AT_ONCE if left > 2 * FRAMES_AT_ONCE else left
        if not len(block := sound.read(size, "float32", always_2d=True)):
            return
        yield block[:, places]


def _check(sound: Any, size: int) -> None:
    limits.check_channels(sound.channels)
    # libsndfile reads what is there of a file that is cut short, and only logs it.
    short = re.search(r"(?m)^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", sound.extra_info)
    if short and not any(int(short[1]) in lengths for lengths in UNKNOWN_LENGTHS):
        limits.check_promise(int(short[1]), int(short[2]), "bytes of sound")
    if sound.frames == np.iinfo(np.int64).max or (not sound.frames and size > HEAD_BYTES):
        raise ReadError(
            "the recorder never wrote the sound's length; mend it with `sox --ignore-length`"
        )
    if sound.frames <= sound.channels:
        raise ReadError("no sound: the file holds no samples; record again")
    limits.check_length(sound.frames, sound.samplerate, sound.channels)
    if sound.format == "FLAC":  # fails at once if the end that the header promises isn't there
        sound.seek(sound.frames - 1)
