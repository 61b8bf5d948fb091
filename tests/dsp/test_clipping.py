import numpy as np
import pytest
from scipy.signal import resample

import ecgbio
from ecgbio import Recording
from ecgbio.datasets import SimulatedPerson
from ecgbio.dsp.clipping import clipped_shares, with_tips_restored


def ecg(fs, seconds=6):
    recorded = SimulatedPerson(1).record(seconds, fs=min(fs, 1000)).samples
    return recorded if fs <= 1000 else resample(recorded, seconds * fs)


def cut_at(share, x):
    return np.minimum(x, share * x.max())


@pytest.mark.parametrize("fs", [250, 500, 1000, 48_000])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cut_tip_is_redrawn(fs, sign):
    whole, cut = sign * ecg(fs), sign * cut_at(0.6, ecg(fs))
    [restored] = with_tips_restored(cut[None], fs)
    assert np.linalg.norm(restored - whole) < 0.5 * np.linalg.norm(cut - whole)
    assert np.array_equal(cut, sign * cut_at(0.6, ecg(fs))), "the caller's samples were changed"


def test_what_is_not_cut_stays_as_it_is():
    whole = ecg(300)
    lead_off = np.where((np.arange(len(whole)) // 200) == 3, 5, whole)
    rows = np.array([whole, np.rint(40 * whole), lead_off, 0 * whole, np.nan * whole])
    assert np.array_equal(with_tips_restored(rows, 300), rows, equal_nan=True)


def test_a_tip_beside_a_gap_or_an_end_is_left():
    cut = cut_at(0.6, ecg(300))
    first, *_, last = np.flatnonzero(cut == cut.max())
    cut[last + 2] = np.nan
    row = cut[None, first - 1 :]
    restored = with_tips_restored(row, 300)
    assert restored[0, 1] == restored[0, last - first + 1] == np.nanmax(cut) < np.nanmax(restored)
    assert np.array_equal(np.isnan(restored), np.isnan(row))


@pytest.mark.parametrize(("fs", "mildest"), [(100, 0.85), (130, 0.8), (250, 0.6), (1000, 0.6)])
def test_beats_count_as_clipped_where_their_tips_cant_be_redrawn(fs, mildest):
    whole = ecg(fs)
    rows = np.array([cut_at(share, whole) for share in (1, mildest, 0.25, 0.05)])
    untouched, mild, *severe = clipped_shares(
        rows, fs, [ecgbio.find_beats(Recording(whole, fs)) / fs] * 4
    )
    assert untouched == 0 and mild < 0.5 < min(severe)


def test_the_default_method_hardly_notices_mild_clipping():
    whole = ecg(500, 12)
    recordings = [Recording(x, 500) for x in (whole, cut_at(0.6, whole))]
    model = ecgbio.make_pipeline().fit(recordings[:1], ["ann"])
    assert ecgbio.match_scores(model, recordings[1:]).item() > 0.95


@pytest.mark.filterwarnings("error")
def test_an_infinite_sample_hides_no_clipping():
    whole = ecg(300)
    cut = np.where(np.arange(len(whole)) == 7, np.inf, cut_at(0.2, whole))
    assert clipped_shares(cut[None], 300, [ecgbio.find_beats(Recording(whole, 300)) / 300])[0] > 0.5
