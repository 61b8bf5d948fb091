import numpy as np
import pytest
from scipy import signal
from sklearn.model_selection import GridSearchCV

import ecgbio
from ecgbio import Recording, Unusable
from ecgbio.datasets import SimulatedPerson
from ecgbio.stages import BandPassFilter, FIRFilter, HumFreeFilter, RobustDetector

ECG = SimulatedPerson(1).record(4)
SHORT = ECG.crop(0, 0.6)


class Plugin(ecgbio.BeatDetector):
    def __init__(self, find=None):
        self.find = find

    def find_beats(self, samples, fs):
        return self.find(samples, fs)


def refuse(error):
    raise error


@pytest.mark.parametrize(
    ("find", "error"),
    [
        (lambda x, fs: x.argmaxx(), AttributeError),
        (lambda x, fs: signal.find_peaks(x, hight=1), TypeError),
        (lambda x, fs: signal.find_peaks(x)[1]["peaks"], KeyError),
        (lambda x, fs: signal.find_peaks(x)[2], IndexError),
        (lambda x, fs: signal.find_peaks(x, distance=0), ValueError),
        (lambda x, fs: x[1:] - x, ValueError),
        (lambda x, fs: 1 // 0, ZeroDivisionError),
        (lambda x, fs: x.argmaxx() if len(x) < 5 * fs else [], AttributeError),
        (lambda x, fs: refuse(ecgbio.InputError("share is 2: give less")), ecgbio.InputError),
    ],
)
def test_a_programming_error_raises(find, error):
    with pytest.raises(error):
        Plugin(find).transform([ECG])


def test_a_search_does_not_score_a_broken_detector():
    model = ecgbio.make_pipeline(detector=Plugin(lambda x, fs: signal.find_peaks(x, hight=1)))
    search = GridSearchCV(model, {"verifier__far": [0.01]}, cv=2)
    with pytest.raises(ValueError, match="hight"):
        search.fit([ECG] * 4, ["ada"] * 4)


@pytest.mark.parametrize(
    ("find", "reason"),
    [
        (lambda x, fs: refuse(ecgbio.UnusableSignalError("too dull: smile")), "too dull: smile"),
        (lambda x, fs: refuse(ValueError("no beat")), "no beats: Plugin failed"),
        (lambda x, fs: refuse(RuntimeError("no beat")), "no beats: Plugin failed"),
        (lambda x, fs: signal.find_peaks(x, distance=fs)[0][[0, 1]], "IndexError"),
        (lambda x, fs: [signal.filtfilt(np.ones(round(fs)), 1, x).argmax()], "ValueError"),
        (lambda x, fs: [{250: 1}[fs + (len(x) < fs)]], "KeyError"),
    ],
)
def test_a_bad_signal_becomes_unusable(find, reason):
    [result] = Plugin(find).transform([SHORT])
    assert reason in result.reason


@pytest.mark.parametrize("method", ["find_beats", "process"])
def test_a_subclass_of_robust_keeps_its_own_methods(method):
    own = {"find_beats": lambda *_: [], "process": lambda _, item: ecgbio.Delineation(item, [])}
    detector = type("Own", (RobustDetector,), {method: own[method]})()
    assert [len(found.r) for found in detector.transform([ECG, ECG])] == [0, 0]


def test_a_batch_gives_what_its_recordings_give_alone():
    random = np.random.default_rng(0)
    hearts = [SimulatedPerson(i).record(4, heart_rate=45 + 9 * i).samples for i in range(12)]
    t = np.arange(len(hearts[0])) / ECG.fs
    signals = [
        *hearts,
        *(-x + random.normal(0, 0.1, len(x)) for x in hearts),
        *(x + 30 * (t > 2) for x in hearts[:3]),
        *(np.where((t > 1) & (t < 2.2), np.nan, x) for x in hearts[:3]),
        *(0 * t, 1e200 * hearts[0], hearts[1][:-100]),
    ]
    batch = [Recording(signals[i], ECG.fs) for i in random.permutation(len(signals))]
    model = ecgbio.make_pipeline()
    for steps, field in ((model[2:3], "r"), (model[:5], "waveforms")):
        together = steps.transform(batch)
        assert 20 < sum(not isinstance(result, Unusable) for result in together) < len(batch)
        for recording, result in zip(batch, together, strict=True):
            [alone] = steps.transform([recording])
            if isinstance(alone, Unusable):
                assert result == alone
            else:
                assert getattr(result, field) == pytest.approx(getattr(alone, field), abs=1e-9)


class OwnFilter(ecgbio.Stage):
    def __init__(self, low=5, gain=1):
        self.low = low
        self.gain = gain

    def process(self, item):
        sections = signal.butter(3, (self.low, 20), "bandpass", fs=item.fs, output="sos")
        return item.filtered(self.gain * signal.sosfiltfilt(sections, item.samples))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "narrow",
    [FIRFilter(), BandPassFilter(5, 15), HumFreeFilter(6, 25), OwnFilter(), OwnFilter(gain=-9)],
    ids=repr,
)
def test_robust_finds_r_and_no_side_lobe_behind_a_narrow_filter(narrow, sign):
    people = [SimulatedPerson(seed) for seed in range(8)]
    filtered = narrow.transform([Recording(sign * p.record(6).samples, ECG.fs) for p in people])
    for person, found in zip(people, RobustDetector().transform(filtered), strict=True):
        errors = np.abs(found.r[:, None] - person.beat_times(6)).min(axis=1)
        assert np.median(errors) < 0.008
        assert RobustDetector().process(found.recording).r.tolist() == found.r.tolist()


@pytest.mark.parametrize("wide", [HumFreeFilter(), BandPassFilter(), OwnFilter(1)], ids=repr)
def test_behind_a_wide_filter_the_unfiltered_signal_has_no_say(wide):
    [filtered] = wide.transform([ECG])
    assert RobustDetector()._polarity(filtered.samples, filtered) == 0
