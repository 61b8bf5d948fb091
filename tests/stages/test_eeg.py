import numpy as np
import pytest
import pywt

import ecgbio
from ecgbio.testing import signals

EEG = signals.probes("eeg")[0]
METHODS = ["eeg-wavelet", "eeg-spectrum"]


def changed(samples, channels=EEG.channels):
    return ecgbio.Recording(samples, EEG.fs, "eeg", channels=channels)


def features(method, recording, **params):
    return ecgbio.make_pipeline(method).set_params(**params)[:-1].transform([recording])[0]


def test_the_wavelet_features_are_those_of_the_packet_tree_in_microvolts():
    row = ecgbio.stage("extractor", "eeg-wavelet").transform([EEG])[0]
    tree = pywt.WaveletPacket(1000 * EEG.samples[:, 2], "db1", maxlevel=4)
    nodes = [tree.get_level(level)[i].data for level, i in ((1, 1), (2, 1), (3, 1), (4, 0), (4, 1))]
    expected = [(c.mean(), c.std(), np.mean(c**2 * np.log(c**2))) for c in nodes]
    np.testing.assert_allclose(row.reshape(6, 15)[2], np.ravel(expected))


def test_the_spectrum_features_ignore_the_gain_and_shrug_off_a_burst():
    row = features("eeg-spectrum", EEG)
    np.testing.assert_allclose(features("eeg-spectrum", changed(EEG.samples * 40)), row, atol=1e-9)
    long = signals.enrolment("eeg")[0]
    burst = long.samples.copy()
    burst[500:560, 0] += np.random.default_rng(0).normal(0, 5, 60)
    assert features("eeg-spectrum", changed(burst)) @ features("eeg-spectrum", long) / 2 > 0.95


@pytest.mark.parametrize("method", METHODS)
def test_channels_are_matched_by_label_not_by_their_order_in_the_file(method):
    labels = [f"EEG {label.upper()}." for label in EEG.channels[::-1]]
    shuffled = changed(EEG.samples[:, ::-1], labels)
    np.testing.assert_allclose(features(method, shuffled), features(method, EEG))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_channels_are_chosen_by_label_or_number(method, count):
    by_label = features(method, EEG, filter__channels=["O2", "eeg c3", "Fp1"][:count])
    assert np.isfinite(by_label).all()
    assert len(by_label) < len(features(method, EEG))
    np.testing.assert_allclose(by_label, features(method, EEG, filter__channels=[5, 2, 0][:count]))


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        (["Oz"], "no channel 'Oz': choose from Fp1"),
        ([6], "no channel 6"),
        ("O1", "give a list"),
        ([], "give a list"),
        (["O1", 4], "each once"),
    ],
)
def test_a_wrong_choice_of_channels_is_explained(channels, message):
    with pytest.raises(ecgbio.InputError, match=message):
        features("eeg-wavelet", EEG, filter__channels=channels)


@pytest.mark.parametrize("method", METHODS)
def test_a_dead_channel_is_named_and_a_short_gap_is_borne(method):
    model = ecgbio.make_pipeline(method).fit(signals.enrolment("eeg"), signals.ENROLLED)
    dead, short_gap, long_gap = (EEG.samples.copy() for _ in range(3))
    dead[:, 3], short_gap[100:150, 1], long_gap[100:900] = 7, np.nan, np.nan
    assert "channel C4 is flat" in ecgbio.explain(model, changed(dead), "ada").reason
    assert "samples are missing" in ecgbio.explain(model, changed(long_gap), "ada").reason
    assert ecgbio.match_scores(model, [changed(short_gap)]).argmax() == 0
    assert ecgbio.explain(model, changed(short_gap), "ada").reason is None
