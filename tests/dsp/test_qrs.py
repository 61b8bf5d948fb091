"""Signals that break other libraries: wherever a person could see the beats, we find them."""

import numpy as np
import pytest
import wfdb

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson

FS = 360
T = np.arange(12 * FS) / FS
R = np.arange(0.5, 12, 0.83)


def ecg(times=R, t=T, p=0.12, r=1.0, s=-0.25, t_wave=0.3):
    waves = [(-0.16, 0.02, p), (-0.03, 0.008, -0.06), (0, 0.01, r), (0.035, 0.012, s)]
    offsets = t[:, None] - times
    shapes = (
        h * np.exp(-0.5 * ((offsets - at) / w) ** 2) for at, w, h in [*waves, (0.26, 0.04, t_wave)]
    )
    return sum(shapes).sum(axis=1) + np.random.default_rng(0).normal(0, 0.008, len(t))


def assert_found(samples, times, fs=FS):
    assert ecgbio.find_beats(Recording(samples, fs)) / fs == pytest.approx(times, abs=0.012)


SIGNALS = {
    "plain": ecg(),
    "T taller than R": ecg(r=0.5, t_wave=0.8),
    "deep S": ecg(r=0.35, s=-0.9),
    "inverted T": ecg(t_wave=-0.4),
    "no P": ecg(p=0),
    "50 Hz hum": ecg() + 5 * np.sin(2 * np.pi * 50.05 * T + 1),
    "60 Hz hum": ecg() + 5 * np.sin(2 * np.pi * 59.95 * T + 2),
    "step": ecg() + 20 * (T > 5.1),
    "step near a beat": ecg() - 8 * (T > 4.85),
    "drift": ecg() + 3 * T + 5 * np.sin(2 * T),
    "clipped": np.clip(ecg(), -0.15, 0.6),
    "counts with an offset": np.rint(200 * ecg() + 2**23).astype(np.int32),
    "tiny": ecg() * 1e-9,
    "a list": ecg().tolist(),
    "a column": ecg()[:, None],
}


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("sign", [1, -1])
def test_hard_signals_either_way_up(name, sign):
    assert_found(SIGNALS[name] if sign == 1 else -np.asarray(SIGNALS[name]), R)


@pytest.mark.parametrize("heart_rate", [35, 40, 140, 180])
@pytest.mark.parametrize("fs", [125, 130.16, 511.68, 2000])
def test_slow_and_fast_hearts_at_any_rate(heart_rate, fs):
    person = SimulatedPerson(2)
    times = person.beat_times(20, heart_rate=heart_rate)
    recording = person.record(20, fs=fs, heart_rate=heart_rate).crop(0, times[-1] + 0.1)
    assert_found(recording.samples, times, fs)


def test_beats_on_the_first_and_last_sample():
    times = np.linspace(0, T[-1], 14)
    assert_found(ecg(times), times)


@pytest.mark.parametrize("beats", [1, 2, 3])
def test_very_few_beats(beats):
    assert_found(ecg()[T < R[beats - 1] + 0.45], R[:beats])


@pytest.mark.parametrize("seconds", [4, 12])
def test_a_huge_artefact_blinds_nothing_after_it(seconds):
    settling = 50 * np.random.default_rng(1).normal(size=len(T)) * (T < 1)
    found = ecgbio.find_beats(Recording((ecg() + settling)[T < seconds], FS)) / FS
    assert found[found > 1.2] == pytest.approx(R[(R > 1.2) & (seconds > R)], abs=0.012)


@pytest.mark.parametrize("filling", [np.nan, 0.0])
@pytest.mark.parametrize("stop", [5.1, 10.1])
def test_gaps_and_flat_stretches_hold_no_beat(filling, stop):
    assert_found(np.where((T > 2.6) & (stop > T), filling, ecg()), R[(R < 2.6) | (stop < R)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [np.zeros(999), np.full(999, np.nan), [], [1.0], 1e200 * ecg()])
def test_nothing_is_found_in_nothing(samples):
    found = ecgbio.find_beats(Recording(samples, FS))
    assert (found.shape, found.dtype.kind) == ((0,), "i")
    assert ecgbio.delineate(Recording(samples, FS)).points.shape == (0, 7)


def test_too_low_a_rate_is_named():
    with pytest.raises(ecgbio.UnusableSignalError, match="rate too low"):
        ecgbio.find_beats(Recording(ecg()[::7], FS / 7))


@pytest.mark.parametrize("shape", [{}, {"t_wave": -0.4}, {"r": 0.5, "t_wave": 0.8}])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_waves_lie_where_they_were_put(shape, sign):
    found = ecgbio.delineate(Recording(sign * ecg(**shape), FS))
    for point, offset in {"p": -0.16, "q": -0.03, "s": 0.035, "t": 0.26}.items():
        assert getattr(found, point)[:-1] == pytest.approx(R[:-1] + offset, abs=0.012)
    assert (np.diff(found.points[:-1]) > 0).all()


def test_an_absent_p_wave_is_nan():
    assert np.isnan(ecgbio.delineate(Recording(ecg(p=0), FS)).p).all()


def nearest(marks, found):
    found = found[np.isfinite(found)]
    distances = np.abs(marks[:, None] - np.append(found, -np.inf))
    return distances.argmin(axis=1), distances.min(axis=1)


def test_beats_on_mitdb(data):
    hits = total = 0
    for header in sorted((data / "mitdb").glob("*.hea")):
        labels = wfdb.rdann(str(header.with_suffix("")), "atr")
        marks = labels.sample[np.isin(labels.symbol, list("NLRBAaJSVrFejnE/fQ?"))]
        found = ecgbio.find_beats(ecgbio.read(header, channel=0))
        which, distance = nearest(marks, found)
        hits += len(set(which[distance <= 0.15 * 360]))
        total += len(marks) + len(found)
    print(f"F1 {2 * hits / total:.2%}")
    assert 2 * hits / total >= 0.992


def test_p_and_t_peaks_on_qtdb(data):
    errors = {"p": [], "t": []}
    for header in sorted((data / "qtdb").glob("*.hea")):
        labels = wfdb.rdann(str(header.with_suffix("")), "q1c")
        found = ecgbio.delineate(ecgbio.read(header, channel=0))
        for wave, so_far in errors.items():
            marks = labels.sample[np.array(labels.symbol) == wave] / 250
            so_far.extend(nearest(marks, getattr(found, wave))[1])
    for wave, error in errors.items():
        share = np.mean(np.array(error) <= 0.15)
        print(f"{wave}: {share:.1%} found, median error {1000 * np.median(error):.1f} ms")
        assert share >= 0.9
        assert np.median(error) <= 0.012
