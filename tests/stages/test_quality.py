import numpy as np
import pytest
from scipy import signal

import ecgbio
from ecgbio import Recording, Unusable
from ecgbio.datasets import SimulatedPerson, load
from ecgbio.datasets.public import cinc2017

FS = 300
T = np.arange(4 * FS) / FS
CLEAN = SimulatedPerson(1).record(4).samples


def reasons(recordings, method="embedding"):
    results = ecgbio.make_pipeline(method)[:4].transform(recordings)
    return [result.reason if isinstance(result, Unusable) else None for result in results]


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (CLEAN[:450], "too short"),
        (np.where(T < 1.5, CLEAN, 0), "no contact"),
        (np.where(T < 1.5, CLEAN, np.nan), "no contact"),
        (np.minimum(CLEAN, 0.4 * CLEAN.max()), "clipped"),
        (CLEAN + np.random.default_rng(0).normal(0, 1.5, len(T)), "too noisy"),
    ],
)
def test_each_fault_has_its_reason(samples, cause):
    assert reasons([Recording(samples, FS)])[0].startswith(cause)


@pytest.mark.parametrize(
    "samples",
    [
        -CLEAN,
        CLEAN + 3 * np.sin(2 * np.pi * 50 * T + 1),
        CLEAN + 3 * np.sin(2 * np.pi * 60 * T + 1),
        CLEAN + 4 * T,
        CLEAN + 3 * np.sin(2 * np.pi * 0.3 * T),
        CLEAN * 1e3 + 1e6,
        np.rint(CLEAN * 60),
        np.minimum(CLEAN, 0.65 * CLEAN.max()),
        np.where((T > 1.9) & (T < 2.3), np.nan, CLEAN),
        SimulatedPerson(1).record(4, heart_rate=40).samples,
        SimulatedPerson(1).record(4, heart_rate=140).samples,
    ],
)
def test_what_a_person_could_read_passes(samples):
    assert reasons([Recording(samples, FS)]) == [None]


@pytest.mark.parametrize("method", ["embedding", "arteaga2016", "carreiras2014", "acdct"])
def test_noise_waves_and_pulses_are_turned_down(method):
    random = np.random.default_rng(0)
    signals = [random.normal(size=len(T)) for _ in range(20)]
    signals += [np.cumsum(noise) for noise in signals]
    for rate in (0.7, 1, 1.2, 1.5, 2, 3, 10, 17, 50):
        phase = 2 * np.pi * rate * T + 1
        signals += [np.sin(phase), signal.square(phase), signal.sawtooth(phase)]
    for rate in (0.7, 1, 1.2, 1.5, 2, 3):
        since = (T + 0.3) % (1 / rate)
        for width in (0.005, 0.02, 0.05, 0.1):
            signals += [since < width, np.exp(-0.5 * ((since - 0.5 / rate) / (width / 2)) ** 2)]
    found = reasons([Recording(1.0 * samples, FS) for samples in signals], method)
    assert [place for place, reason in enumerate(found) if reason is None] == []


def test_an_irregular_heart_is_not_noise(data):
    _, recordings, labels = zip(*cinc2017(data), strict=True)
    usable = np.array([reason is None for reason in reasons(recordings)])
    shares = {label: usable[np.array(labels) == label].mean() for label in "NAO~"}
    print(shares)
    assert shares["N"] >= 0.95
    assert shares["A"] >= 0.9


@pytest.mark.parametrize("fs", [100, 128, 500])
def test_the_verdict_is_the_same_alone_and_in_a_batch_with_gaps(fs):
    whole = [SimulatedPerson(seed).record(4 + seed % 2, fs=fs).samples for seed in range(6)]
    holed = [np.where(np.arange(len(x)) % fs == 7, np.nan, x) for x in whole]
    pulses = np.exp(-(((np.arange(4 * fs) / fs % 0.8 - 0.4) / 0.02) ** 2))
    batch = [Recording(x, fs) for x in (*whole, pulses, *holed)]
    assert reasons(batch) == [reasons([recording])[0] for recording in batch]
    assert [place for place, reason in enumerate(reasons(batch)) if reason] == [6]


@pytest.mark.parametrize(
    ("method", "seconds", "most"),
    [("embedding", 4, 0.015), ("embedding", 10, 0.015), ("carreiras2014", 4, 0.015)],
)
def test_hospital_hearts_are_not_turned_away(data, method, seconds, most):
    """Folds 7 and 8, on which no limit was set: flat T waves, paced and wide beats, at 100 Hz."""
    hospital = load("ptbxl", data)
    recordings = hospital.select(np.isin(hospital.metadata["strat_fold"], (7, 8))).recordings
    beats = ecgbio.make_pipeline(method)[:5].transform([r.crop(0, seconds) for r in recordings])
    refused = np.mean([isinstance(own, Unusable) for own in beats])
    print(f"{method}, {len(beats)} recordings of {seconds} s: {refused:.2%} unusable")
    assert refused <= most
