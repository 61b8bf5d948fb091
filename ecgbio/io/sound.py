"""Sound files, through libsndfile."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgbio.errors import ReadError
from ecgbio.io import limits
from ecgbio.io.base import BuiltInReader
from ecgbio.io.channels import Channel, Options, Signal, assemble, find, settle_rate, warn
from ecgbio.recording import Recording

MAGIC = re.compile(
    rb"(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91|fLaC|FORM....AIF[FC]|caff\0|OggS|\.snd|ID3[\2-\4]"
    rb"|\xff[\xfb\xfa\xf3\xf2]",
    re.DOTALL,
)
# A recorder that writes to a pipe can't know the length, and puts 0 or one of these.
UNKNOWN_LENGTHS = (range(0x7FFF_0000, 0x8000_0001), range(0xFFFF_FF00, 1 << 32))
FRAMES_AT_ONCE = 1 << 16
# More samples than this are kept in half precision, so that an hour of stereo fits in 700 MB.
MOST_IN_SINGLE_PRECISION = 1 << 26


class SoundReader(BuiltInReader):
    """WAV, FLAC, AIFF, CAF, Ogg and MP3."""

    def recognises(self, head: bytes) -> bool:
        return bool(MAGIC.match(head))

    def take(self, path: Path, options: Options) -> Recording:
        import soundfile

        try:
            with (
                path.open("rb") as file,
                soundfile.SoundFile(file.fileno(), closefd=False) as sound,
            ):
                fs = settle_rate(sound.samplerate, options.fs)
                samples = _load(sound)
        except soundfile.LibsndfileError as error:
            raise limits.damaged(f"the sound can't be decoded ({error.error_string})") from None
        labels = ["left", "right"] if samples.shape[1] == 2 else [""] * samples.shape[1]
        if options.kind in ("ecg", "eeg"):  # a board that is wired to a sound card

            def load(place: int) -> Signal:
                return Signal(samples[:, place].astype(np.float64), fs, None)

            return assemble([Channel(s, partial(load, i)) for i, s in enumerate(labels)], options)
        if options.unit or options.gain:
            warn("sound has no unit, so the given unit or gain is not used")
        if options.channels:
            samples = samples[:, [find(wish, labels) for wish in options.channels]]
        return Recording(samples, fs, "audio")


def _load(sound: Any) -> NDArray[Any]:
    limits.check_channels(sound.channels)
    if short := re.search(r"(?m)^\s*(?:data|SSND) : (\d+) \(should be (\d+)\)", sound.extra_info):
        if not any(int(short[1]) in lengths for lengths in UNKNOWN_LENGTHS):
            limits.check_promise(int(short[1]), int(short[2]), "bytes of sound")
    if sound.frames == np.iinfo(np.int64).max:
        raise ReadError("the sound's length was never written; convert it to WAV, or record again")
    if sound.frames <= sound.channels:
        raise ReadError("no sound: the file holds no samples; record again")
    limits.check_length(sound.frames, sound.samplerate, sound.channels)
    if sound.format == "FLAC":  # fails at once if the end that the header promises isn't there
        sound.seek(sound.frames - 1)
        sound.seek(0)
    long = sound.frames * sound.channels > MOST_IN_SINGLE_PRECISION
    samples = np.empty((sound.frames, sound.channels), np.float16 if long else np.float32)
    filled = 0
    while len(block := sound.read(FRAMES_AT_ONCE, "float32", always_2d=True)):
        samples[filled : filled + len(block)] = block
        filled += len(block)
    return samples[:filled]
