"""The same ten seconds of ECG-ID in each device's layout, and public data sets."""

import json

import numpy as np
import pytest

import ecgbio
from ecgbio.cli import main
from ecgbio.dsp.filters import butterworth

R = [0.108, 1.188, 2.356, 3.444, 4.622, 5.826, 6.900, 8.070, 9.288]
SPAN = 0.95
OPTIONS = {"needs-rate.txt": {"fs": 500, "unit": "mV"}, "needs-rate.mat": {"fs": 500, "gain": 200}}
READABLE = [
    *OPTIONS,
    *(f"apple-watch{kind}.csv" for kind in ("", "-comma", "-resaved", "-translated")),
    *("clinic.edf", "kardia.atc", "kardia-signed-sum.atc", "opensignals.txt", "plain.csv"),
    *("phone-44k.wav", "phone-48k-stereo-noisy.flac", "record.dat", "record.hea"),
    *("polar-ecg-logger.csv", "polar-sensor-logger.txt", "spreadsheet.csv", "withings-signal.csv"),
]
REFUSED = {
    "refuse-16k.wav": (3, "16000 Hz can't hold"),
    "refuse-no-carrier.flac": (3, "no carrier"),
    "refuse-damaged.atc": (2, "checksum"),
    "needs-rate.txt": (2, "--fs"),
    "needs-rate.mat": (2, "--fs"),
}


def read(samples, name):
    return ecgbio.read(samples / name, **OPTIONS.get(name, {}))


@pytest.mark.parametrize("name", READABLE)
def test_each_sample_gives_the_beats_and_the_span(samples, name, capsys):
    ecg = ecgbio.demodulate(read(samples, name))
    np.testing.assert_allclose(ecgbio.find_beats(ecg) / ecg.fs, R, atol=0.02)
    assert (ecg.unit, np.ptp(ecg.samples)) == ("mV", pytest.approx(SPAN, rel=0.1))
    options = [f"--{key}={value}" for key, value in OPTIONS.get(name, {}).items()]
    assert main(["inspect", str(samples / name), "--json", *options]) == 0
    facts = json.loads(capsys.readouterr().out)
    np.testing.assert_allclose(facts["r"], R, atol=0.02)
    assert facts["span"] == pytest.approx(SPAN, rel=0.1)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_is_one_line_with_its_cause(samples, name, capsys):
    code, cause = REFUSED[name]
    with pytest.raises(ecgbio.EcgbioError, match=cause):
        ecgbio.demodulate(ecgbio.read(samples / name))
    assert main(["inspect", str(samples / name)]) == code
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


def test_enrolled_from_any_sample_and_accepted_from_all_others(samples):
    recordings = [read(samples, name) for name in READABLE]
    model = ecgbio.make_pipeline()
    features = model[:-1].transform(recordings)
    for place, name in enumerate(READABLE):
        model.fit([recordings[place]], ["owner"])
        assert (model[-1].predict(features) == "owner").all(), name


def test_the_papers_demodulator_gives_the_beats(samples):
    [ecg] = ecgbio.stage("demodulator", "zero-crossing").transform([read(samples, "phone-44k.wav")])
    np.testing.assert_allclose(ecgbio.find_beats(ecg) / ecg.fs, R, atol=0.02)


def test_eeg_with_an_ecg_beside_it(data):
    path = data / "eegmat" / "Subject00_1.edf"
    eeg = ecgbio.read(path, kind="eeg")
    assert (eeg.samples.shape, eeg.fs, eeg.channels[0]) == ((30_000, 20), 500, "EEG Fp1")
    assert 0.02 < np.ptp(eeg.samples[:, 0]) < 0.2
    assert 55 <= len(ecgbio.find_beats(ecgbio.read(path))) <= 100


@pytest.fixture(scope="module")
def sent(data):
    """Real finger ECG, and its sound on carriers from 18.5 to 19.3 kHz."""
    paths = sorted(data.glob("cinc2017/*.hea"))[:12]
    ecgs = [ecgbio.read(path).crop(0, 9).samples.clip(-5, 5) for path in paths]
    return [
        (ecg, ecgbio.modulate(ecg, carrier=carrier))
        for ecg, carrier in zip(
            (ecgbio.Recording(x, 300) for x in ecgs), np.linspace(18_500, 19_300, 12), strict=True
        )
    ]


def test_the_papers_link_gives_back_the_equally_filtered_ecg(sent):
    front = ecgbio.make_pipeline("arteaga2016")[:2]
    for pair in sent:
        original, back = front.transform(list(pair))
        assert np.sqrt(np.mean((back.samples - original.samples) ** 2)) < 0.010


def test_noise_5_db_stronger_than_the_carrier(sent):
    random, errors = np.random.default_rng(0), []
    for ecg, sound in sent:
        noise = random.normal(size=len(sound.samples)) * sound.samples.std() * 10 ** (5 / 20)
        back = ecgbio.demodulate(ecgbio.Recording(sound.samples + noise, sound.fs, "audio"))
        errors.append(butterworth(back.samples - ecg.samples, 300, 1, 20, 4)[300:-300].std())
    assert np.median(errors) < 0.005
    assert np.max(errors) < 0.015


def assert_as_expected(path, case):
    ecg = ecgbio.read(path, **case["options"])
    found = {"fs": ecg.fs, "samples": len(ecg.samples), "unit": ecg.unit}
    assert found == {key: case[key] for key in found}, path.name
    span = np.nanmax(ecg.samples) - np.nanmin(ecg.samples)
    np.testing.assert_allclose(
        [*ecg.samples[:3], span], [*case["first"], case["span"]], atol=1e-4, err_msg=path.name
    )


@pytest.mark.filterwarnings("ignore:.*only the first of its 2 blocks")
def test_the_layouts_of_real_devices(shared):
    cases = json.loads((shared / "cases" / "expected.json").read_text())
    assert len(cases) >= 27
    for name, case in cases.items():
        path = shared / "cases" / name
        if cause := case.get("refuse") or ("timer" in name and case["or_refuse"]):
            with pytest.raises(ecgbio.ReadError, match=f"{path.name}: .*{cause}"):
                ecgbio.read(path, **case["options"])
            if "fs" not in case:
                continue
            case["options"]["channel"] = case["channel"]
        assert_as_expected(path, case)


@pytest.mark.parametrize(
    ("name", "fs", "seconds", "heart_rate", "span"),
    [
        ("aecg-example.xml", 500, 10, 71, 0.72),
        ("biopac.acq", 1000, 7.9, 67, 2.2),
        ("opensignals.h5", 200, 11.85, 60, None),
    ],
)
def test_the_formats_own_examples(shared, name, fs, seconds, heart_rate, span):
    ecg = ecgbio.read(shared / "public-files" / name)
    assert (ecg.fs, ecg.duration) == (fs, pytest.approx(seconds, abs=0.005))
    assert 60 * fs / np.median(np.diff(ecgbio.find_beats(ecg))) == pytest.approx(heart_rate, abs=1)
    assert ecg.unit == (span and "mV")
    assert span is None or np.ptp(ecg.samples) == pytest.approx(span, rel=0.02)


def test_a_biopac_file_that_is_cut_short(shared, tmp_path):
    (tmp_path / "a").write_bytes((shared / "public-files" / "biopac.acq").read_bytes()[:40_000])
    with pytest.raises(ecgbio.ReadError, match="cut short"):
        ecgbio.read(tmp_path / "a")


@pytest.mark.filterwarnings("ignore:.*given rate of 200 Hz is not used")
def test_the_layouts_of_more_real_devices(shared):
    cases = json.loads((shared / "more-cases" / "expected.json").read_text())
    assert len(cases) >= 20
    for name, case in cases.items():
        path = shared / "more-cases" / name
        if "people" in case:
            assert sorted(set(ecgbio.datasets.load(path).people)) == case["people"]
        elif "refuse" in case:
            with pytest.raises(ecgbio.ReadError, match=f"{path.name}: .*{case['refuse']}"):
                ecgbio.read(path, **case["options"])
        else:
            assert_as_expected(path, case)
