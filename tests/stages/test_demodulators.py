import os
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

import ecgbio
from ecgbio import EcgbioWarning, InputError, Recording, Unusable, UnusableSignalError
from ecgbio.datasets import SimulatedPerson
from ecgbio.dsp.filters import butterworth, fill_gaps
from ecgbio.stages.demodulators import DemodulatorStream

pytestmark = pytest.mark.filterwarnings("error")

FS = 44_100
ECG = SimulatedPerson(1).record(6)
SOUND = ecgbio.modulate(ECG, FS, carrier=18_700).samples
TIMES = np.arange(len(SOUND)) / FS
NAMES = ["quadrature", "zero-crossing"]


def noise(decibels, seed=0):
    """White noise, so many dB above the carrier."""
    return np.random.default_rng(seed).normal(size=len(SOUND)) * SOUND.std() * 10 ** (decibels / 20)


def decode(sound, fs=FS, name="quadrature"):
    return ecgbio.stage("demodulator", name).transform([Recording(sound, fs, "audio")])[0]


def error(found, ecg=ECG.samples):
    """µV RMS from 1 to 20 Hz, without the first and last second; NaN if any sample is missing."""
    return 1000 * butterworth(found.samples - ecg, 300, 1, 20, 4)[300:-300].std()


def missing(found):
    return np.flatnonzero(np.diff(np.isnan(found.samples), prepend=False, append=False)) / found.fs


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("fs", "carrier"),
    [(44_100, 18_500), (48_000, 19_300), (96_000, 19_000), (44_101.5, 18_900), (40_000, 18_500)],
)
def test_a_round_trip_keeps_scale_sign_and_time(name, fs, carrier):
    found = decode(ecgbio.modulate(ECG, fs, carrier).samples, fs, name)
    assert (found.kind, found.unit, found.fs, found.duration) == ("ecg", "mV", 300, 6)
    assert error(found) < 0.5  # a shift of 0.1 ms would give more
    assert abs(np.median(found.samples - ECG.samples)) < 0.1


def test_the_modulator_moves_200_hz_per_millivolt_up_to_five():
    def pitch(mv):
        sound = ecgbio.modulate(Recording(np.full(300, mv), 300)).samples
        return np.abs(np.fft.rfft(sound)).argmax()

    assert [pitch(mv) for mv in (0, 1, -5)] == [19_000, 19_200, 18_000]
    with pytest.warns(EcgbioWarning, match="beyond the link's"):
        assert pitch(9) == 20_000


@pytest.mark.parametrize(
    ("ecg", "options"),
    [
        (Recording(ECG.samples, 300, unit=None), {}),
        (Recording(SOUND, FS, "audio"), {}),
        (Recording(np.zeros((300, 2)), 300), {}),
        (Recording(np.zeros(300), 0.001), {}),
        (ECG, {"fs": 16_000}),
        (ECG, {"carrier": 1_000}),
    ],
)
def test_what_can_not_be_modulated(ecg, options):
    with pytest.raises(InputError):
        ecgbio.modulate(ecg, **options)


def test_noise_that_defeats_zero_crossings():
    sound = SOUND + noise(5)
    assert error(decode(sound)) < 4
    assert error(decode(sound, name="zero-crossing")) > 50


def echo(gain, seconds):
    return SOUND + gain * np.roll(SOUND, round(seconds * FS)) + noise(-20)


@pytest.mark.parametrize(
    ("sound", "most"),
    [
        (np.clip(20 * SOUND + noise(0), -1, 1), 1),
        (echo(0.3, 0.008), 8),
        (echo(0.5, 0.030), 20),
        (SOUND * (1.2 + np.sin(9 * TIMES)) + noise(-20), 2),
        (SOUND + np.sin(2 * np.pi * 20_000 * TIMES), 1),
        ((SOUND * 2**31).astype(np.int32), 0.5),
        ((128 + 200 * SOUND).astype(np.uint8), 0.5),
        (1e-9 * SOUND, 0.5),
    ],
    ids=["clipping", "echo", "strong echo", "fading", "whine", "int32", "uint8", "faint"],
)
def test_a_real_room(sound, most):
    assert error(decode(sound)) < most


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    if not shutil.which("espeak-ng"):
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)("no espeak-ng")
    path = tmp_path_factory.mktemp("speech") / "speech.wav"
    words = "She sells sea shells, and six thick thistle sticks stand still on the shore."
    subprocess.run(["espeak-ng", "-w", path, words], check=True)
    voice = np.resize(signal.resample_poly(ecgbio.read(path).samples, 2, 1), len(SOUND))
    return voice * SOUND.std() / voice.std()


def test_speech(speech):
    assert error(decode(SOUND + 30 * speech)) < 1
    assert error(decode(np.clip(SOUND + 3 * speech, -2, 2))) < 5
    assert "no carrier" in decode(np.clip(10 * speech, -1, 1)).reason


def test_hiss_that_reaches_into_the_band():
    """Synthetic speech stops at 11 kHz; a real s doesn't."""
    assert error(decode(SOUND + noise(6) * (np.sin(7 * TIMES) > 0.6) + noise(-30, seed=1))) < 10


@pytest.mark.parametrize("millivolts", [1, 3])
def test_mains_hum_rides_inside(millivolts):
    ecg = ECG.samples + millivolts * np.sin(2 * np.pi * 60 * np.arange(1800) / 300)
    assert error(decode(ecgbio.modulate(Recording(ecg, 300)).samples + noise(-5)), ecg) < 3


@pytest.mark.parametrize("ppm", [-100, 100])
def test_a_clock_that_is_off(ppm):
    found = decode(ecgbio.modulate(ECG, FS * (1 + ppm / 1e6)).samples)
    np.testing.assert_allclose(found.duration, 6, atol=0.004)
    assert error(found) < 5  # all of it is the stretch in time, of 0.6 ms


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("silence", [0, np.nan, np.inf])
@pytest.mark.parametrize(("start", "stop"), [(2.2, 2.26), (1.9, 3.6), (0, 1.5), (4.5, 6)])
def test_a_dropout_is_missing(name, silence, start, stop):
    sound = np.where((start <= TIMES) & (stop > TIMES), silence, SOUND) + noise(-30)
    found = decode(sound, name=name)
    np.testing.assert_allclose(missing(found), [start, stop], atol=0.03)
    difference = found.samples - butterworth(ECG.samples, 300, None, 65, 6)
    assert np.nanmax(np.abs(difference - np.nanmedian(difference))) < 0.15


def test_a_gap_in_the_ecg_is_a_gap_in_the_sound():
    ecg = Recording(np.where(np.arange(1800) // 300 == 2, np.nan, ECG.samples), 300)
    np.testing.assert_allclose(missing(ecgbio.demodulate(ecgbio.modulate(ecg))), [2, 3], atol=0.03)


def test_a_settling_sensor_does_not_offset_the_rest():
    ecg = ECG.samples + 3.5 * (np.arange(1800) < 550)
    found = ecgbio.demodulate(ecgbio.modulate(Recording(ecg, 300)))
    assert abs(np.median(found.samples[600:])) < 0.1


@pytest.mark.parametrize("name", NAMES)
def test_the_carrier_changes_sides(name):
    left, right = np.where(TIMES < 3.4, [SOUND, 0 * SOUND], [0 * SOUND, -SOUND])
    found = decode(np.column_stack([left + noise(-25), right + noise(-20, seed=1)]), name=name)
    assert np.isnan(found.samples).sum() < 0.05 * 300
    assert error(Recording(fill_gaps(found.samples - ECG.samples)[0], 300), 0) < 3


def band(low, high):
    spectrum, hertz = np.fft.rfft(noise(0)), np.fft.rfftfreq(len(SOUND), 1 / FS)
    return np.fft.irfft(spectrum * ((hertz > low) & (hertz < high)))


@pytest.mark.parametrize("name", NAMES)
def test_bad_sound_has_a_reason_and_leaves_the_batch_alone(name):
    bad = {
        "no carrier": [noise(0), 0 * SOUND, np.nan * SOUND, band(0, 17_500), band(18_800, 19_200)],
        "too short": [SOUND[:999], SOUND[:0]],
    }
    cases = [(cause, Recording(x, FS, "audio")) for cause, sounds in bad.items() for x in sounds]
    cases += [("rate too low", Recording(SOUND, 16_000, "audio"))]
    batch = [ECG, Recording(SOUND, FS, "audio"), *(sound for _, sound in cases)]
    untouched, good, *refused = ecgbio.stage("demodulator", name).transform(batch)
    assert untouched is ECG
    np.testing.assert_array_equal(good.samples, decode(SOUND, name=name).samples)
    for (cause, sound), result in zip(cases, refused, strict=True):
        assert isinstance(result, Unusable)
        assert result.reason.startswith(cause)
        with pytest.raises(UnusableSignalError, match=cause):
            ecgbio.demodulate(sound)


@pytest.mark.parametrize("seed", range(5))
def test_chunks_give_the_same_result(seed):
    random = np.random.default_rng(seed)
    length = random.integers(2 * FS, len(SOUND))
    sound = np.column_stack([SOUND * (0.3 * seed < TIMES), 0 * SOUND]) + noise(3)[:, None]
    stream, parts = DemodulatorStream(FS), []
    for chunk in np.split(sound[:length].copy(), np.sort(random.integers(length, size=5**seed))):
        parts.append(stream.feed(chunk))
        chunk[:] = 9  # a sound card fills its buffer again
    joined = np.concatenate([*parts, stream.finish()])
    np.testing.assert_allclose(joined, decode(sound[:length]).samples, atol=1e-5)
    assert stream.carrier == pytest.approx(18_700, abs=20)


def test_a_stream_keeps_up_and_refuses_misuse():
    with pytest.raises(UnusableSignalError, match="rate too low"):
        DemodulatorStream(16_000)
    stream = DemodulatorStream(FS)
    assert len(stream.feed(SOUND[: round(4.15 * FS)])) == 4 * stream.fs
    with pytest.raises(InputError):
        stream.feed(np.zeros((9, 2)))
    assert len(stream.finish()) == 45
    with pytest.raises(InputError):
        stream.feed(SOUND)
