import struct
import tracemalloc

import edfio
import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

import ecgbio
from ecgbio import ReadError
from ecgbio.io import read_blocks
from ecgbio.io.formats import sound, waveforms, wfdb_records

pytestmark = pytest.mark.filterwarnings("error::ecgbio.EcgbioWarning")


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


def assert_same(recording, mv, fs=250):
    assert (recording.fs, recording.unit) == (fs, "mV")
    np.testing.assert_allclose(recording.samples, mv, atol=2e-4)


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
def test_wfdb_by_any_of_its_names(formats, mv, name):
    formats.wfdb(mv, 250)
    assert_same(ecgbio.read(formats.folder / name), mv)
    assert_same(ecgbio.read(formats.folder / name, channel="v5"), -mv)


def test_wfdb_invalid_samples_and_the_micro_sign(formats, mv):
    mv = np.where(np.arange(len(mv)) % 400 == 7, np.nan, mv)
    header, _ = formats.wfdb(mv, 250, "16")
    patch(header, b"/uV", "/µV".encode())
    assert_same(ecgbio.read(header), mv)


def test_wfdb_in_segments_and_in_blocks(formats, mv, monkeypatch):
    formats.wfdb(mv, 250)
    (formats.folder / "long.hea").write_text("long/2 2 250 2000\nrec 1000\nrec 1000\n")
    monkeypatch.setattr(wfdb_records, "SAMPLES_AT_ONCE", 666)
    assert_same(ecgbio.read(formats.folder / "long"), np.tile(mv, 2))
    assert max(len(block.samples) for block in read_blocks(formats.folder / "rec")) == 333


def test_wfdb_with_several_samples_a_frame(tmp_path, mv):
    counts = [np.rint(1000 * mv).astype(int), np.zeros(len(mv) // 2, int)]
    wfdb.wrsamp(
        "rec", 125, ["mV", "mmHg"], ["II", "ABP"], e_d_signal=counts, samps_per_frame=[2, 1],
        fmt=["16"] * 2, adc_gain=[1000, 1], baseline=[0, 0], write_dir=str(tmp_path),
    )  # fmt: skip
    assert_same(ecgbio.read(tmp_path / "rec"), mv)


def test_wfdb_without_its_other_half(formats, mv):
    header, _ = formats.wfdb(mv, 250)
    header.with_suffix(".dat").rename(formats.folder / "other.dat")
    with pytest.raises(ReadError, match=r"rec\.dat is missing"):
        ecgbio.read(header)
    with pytest.raises(ReadError, match=r"needs its \.hea"):
        ecgbio.read(formats.folder / "other.dat")


def write_edf(path, mv, labels, **options):
    signals = [
        edfio.EdfSignal((i + 1) * mv, 250, label=label, physical_dimension="mV")
        for i, label in enumerate(labels)
    ]
    edfio.Edf(signals, **options).write(path)
    return path


@pytest.mark.parametrize(
    ("labels", "taken"),
    [
        (["EEG Fp1", "ECG ECG"], 1),
        (["ECG II", "ECG III", "ECG I"], 2),
        (["Pleth", "ekg", "ECG2"], 1),
        (["V1", "aVF"], 0),
        (["Resp", "Ch 2"], 1),
    ],
)
def test_lead_one_comes_first_and_then_any_ecg(tmp_path, mv, labels, taken):
    assert_same(ecgbio.read(write_edf(tmp_path / "a", mv, labels)), (taken + 1) * mv)


def test_eeg_channels_come_together_with_their_labels(tmp_path, mv):
    path = write_edf(tmp_path / "a", mv, ["EEG Fp1", "ECG", "O2"])
    for recording in (ecgbio.read(path, kind="eeg"), ecgbio.read(path, channel=["fp1", 2])):
        assert (recording.kind, recording.channels) == ("eeg", ("EEG Fp1", "O2"))
        assert_same(recording, np.column_stack([mv, 3 * mv]))
    path = write_edf(tmp_path / "a", mv, ["Fp1", "O2"])
    assert ecgbio.read(path).kind == "eeg"
    with pytest.raises(ReadError, match="no channel is labelled as an ECG"):
        ecgbio.read(path, kind="ecg")


def test_channels_of_different_rates_do_not_mix(formats, mv):
    with pytest.raises(ReadError, match="differ in rate"):
        ecgbio.read(formats.edf(mv, 250)[0], channel=[0, 1])


def test_an_interruption_of_edf_plus_is_missing(tmp_path, mv, monkeypatch):
    monkeypatch.setattr(waveforms, "BYTES_AT_ONCE", 1200)
    path = write_edf(tmp_path / "a", mv, ["ECG"], annotations=[])
    for old, new in ((b"EDF+C", b"EDF+D"), (b"+3\x14", b"+5\x14")):
        patch(path, old, new)
    assert_same(ecgbio.read(path), np.insert(mv, 750, [np.nan] * 500))


def test_edf_whose_recorder_never_wrote_the_length(tmp_path, mv):
    path = write_edf(tmp_path / "a", mv, ["ECG"])
    patch(path, b"4       1       1   ", b"-1      1       1   ")
    assert_same(ecgbio.read(path), mv)


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("checksum", ["unsigned", "signed", "crc"])
def test_kardia(formats, mv, checksum, version):
    path, _ = formats.atc(mv, 300, checksum, version, more=[(b"avg ", mv[:9]), (b"ecg2", -mv)])
    assert_same(ecgbio.read(path), mv, 300)
    assert_same(ecgbio.read(path, channel="II"), -mv, 300)


def test_kardia_refusals(formats, mv):
    with pytest.raises(ReadError, match="version 5"):
        ecgbio.read(formats.atc(mv, 300, version=5)[0])
    path, _ = formats.atc(mv, 300)
    patch(path, struct.pack("<H", 300), struct.pack("<H", 301))
    with pytest.raises(ReadError, match="checksum of its fmt block"):
        ecgbio.read(path)


def test_physionets_matlab_export_with_its_info(tmp_path, mv):
    counts = np.rint(np.stack([-mv, mv]) * 1000 + 1024).astype("i2")
    counts[1, 5] = -32768
    scipy.io.savemat(tmp_path / "100m.mat", {"val": counts}, format="4")
    (tmp_path / "100m.info").write_text(
        "val has 2 rows (signals) and 1000 columns (samples/signal)\n"
        "Sampling frequency: 250 Hz  Sampling interval: 0.004 sec\n"
        "Row\tSignal\tGain\tBase\tUnits\n1\tV5\t1000\t1024\tmV\n2\tI\t1\t1024\tuV\n"
    )
    assert_same(ecgbio.read(tmp_path / "100m.mat"), np.where(counts[1] < -9999, np.nan, mv))


def test_arrays_lie_either_way(tmp_path, mv):
    for array in (np.stack([-mv, mv]), np.stack([-mv, mv]).T):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(ReadError, match="several channels"):
            ecgbio.read(tmp_path / "a.npy", fs=250)
        assert_same(ecgbio.read(tmp_path / "a.npy", fs=250, unit="mV", channel=1), mv)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_a_pickle_in_an_array_is_never_run(tmp_path):
    np.save(tmp_path / "a.npy", np.array([Trap(tmp_path / "ran")]))
    with pytest.raises(ReadError, match="pickle is never read"):
        ecgbio.read(tmp_path / "a.npy", fs=250)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        ("WAV", "PCM_24"),
        ("WAV", "FLOAT"),
        ("WAVEX", None),
        ("RF64", None),
        ("AIFF", None),
        ("CAF", None),
    ],
)
def test_sound_by_its_content(tmp_path, kind, subtype):
    stereo = np.random.default_rng(0).uniform(-0.9, 0.9, (500, 2))
    soundfile.write(tmp_path / "a.raw", stereo, 48_000, subtype, format=kind)
    np.testing.assert_allclose(ecgbio.read(tmp_path / "a.raw").samples, stereo, atol=1e-4)
    right = ecgbio.read(tmp_path / "a.raw", channel="right")
    np.testing.assert_allclose(right.samples, stereo[:, 1], atol=1e-4)
    assert ecgbio.read(tmp_path / "a.raw", channel=0, kind="ecg").unit is None


@pytest.mark.parametrize("length", [0x7FFF_F000, 0x8000_0000, 0xFFFF_FFFF])
def test_a_wav_that_was_written_to_a_pipe(formats, mv, length):
    path, _ = formats.wav(mv, 250)
    patch(path, b"data" + struct.pack("<I", 352_800), b"data" + struct.pack("<I", length))
    patch(path, struct.pack("<I", 352_836), struct.pack("<I", min(length + 36, 0xFFFF_FFFF)))
    assert ecgbio.read(path).duration == 4


def test_long_sound_in_half_precision_gives_the_same_ecg(formats, mv, monkeypatch):
    path, _ = formats.wav(mv, 250)
    single = ecgbio.read(path)
    monkeypatch.setattr(sound, "MOST_IN_SINGLE_PRECISION", 1000)
    half = ecgbio.read(path)
    assert half.samples.nbytes == single.samples.nbytes / 2
    np.testing.assert_allclose(*(ecgbio.demodulate(r).samples for r in (half, single)), atol=1e-3)
    blocks = [block.samples for block in read_blocks(path)]
    assert len(blocks) > 1
    np.testing.assert_array_equal(np.concatenate(blocks), single.samples)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("wfdb", b"250 1000", b"250 900000000", "cut short"),
        ("wfdb", b"rec 2 ", b"rec 2000000 ", "too many channels"),
        ("wfdb", b" 250 ", b" 0.0001 ", "over 14 days"),
        ("edf", b"1       4       2   ", b"999999  4       2   ", "cut short"),
        ("edf", b"4       2   ", b"4       9999", "too many channels"),
        ("atc", b"ecg \xd0\x07\0\0", b"ecg \xd0\x07\0\x7f", "cut short"),
        ("npy", b"(1000,), }      ", b"(1000000000,), }", "cut short"),
        ("mat4", b"\xe8\x03\0\0", b"\xe8\x03\0\x20", "damaged: a variable"),
        ("mat5", b"\xe8\x03\0\0", b"\xe8\x03\0\x20", "damaged: a variable"),
        ("wav", b"data\x20\x62\x05\0", b"data\x20\x62\x05\x40", "cut short"),
        ("flac", b"\0\x02\xb1\x10", b"\x20\x02\xb1\x10", "damaged"),
        ("flac", b"\0\x02\xb1\x10", b"\xf0\x02\xb1\x10", "too long"),
    ],
)
def test_a_header_that_promises_too_much_allocates_little(formats, mv, name, old, new, cause):
    path, options = getattr(formats, name)(mv, 250)
    ecgbio.read(path, **options)
    patch(path, old, new)
    tracemalloc.start()
    try:
        with pytest.raises(ReadError, match=cause):
            ecgbio.read(path, **options)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_edf_with_an_empty_channel_of_annotations(tmp_path, mv):
    path = write_edf(tmp_path / "a", mv, ["ECG"], annotations=[])
    content, record = path.read_bytes(), (path.stat().st_size - 768) // 4
    samples = b"".join(content[768 + i * record :][:500] for i in range(4))
    path.write_bytes(content[:696] + b"0       " + content[704:768] + samples)
    assert_same(ecgbio.read(path), mv)


@pytest.mark.parametrize(
    "change",
    [
        lambda header: header.replace(b"-5000   ", b"-5000,00").replace(b"32767   ", b"32767.0 "),
        lambda header: header.replace(b"1       4       2   ", b"       1 4,000     2"),
        lambda header: header.replace(b"  ", b"\0\0"),
    ],
)
def test_edf_fields_with_decimal_commas_or_other_padding(formats, mv, change):
    path, _ = formats.edf(mv, 250)
    content = path.read_bytes()
    assert change(content[:768]) != content[:768]
    path.write_bytes(change(content[:768]) + content[768:])
    assert_same(ecgbio.read(path), mv)


def test_edf_records_that_last_no_time(formats, mv):
    path, _ = formats.edf(mv, 250)
    patch(path, b"1       4       2   ", b"1       0       2   ")
    with pytest.raises(ReadError, match="records last 0 s"):
        ecgbio.read(path)


def test_scp_ecg_is_known_by_its_structure(save):
    pointers = struct.pack("<HHIBB6xHII", 0x1234, 0, 136, 20, 20, 0, 136, 7)
    with pytest.raises(ReadError, match="SCP-ECG isn't read"):
        ecgbio.read(save(struct.pack("<HI", 0x4321, 999) + pointers + bytes(range(256))))


@pytest.mark.parametrize("padding", [b"\t" * 8, b"\xa0" * 8, b"\0left over"])
def test_edf_numbers_with_any_padding(formats, mv, padding):
    path, _ = formats.edf(mv, 250)
    expected, content = ecgbio.read(path).samples, bytearray(path.read_bytes())
    count = int(content[252:256])
    for at in (0, 184, 236, 244, 252, 256 + 104 * count, 256 + 128 * count, 256 + 216 * count):
        width = 4 if at == 252 else 8
        content[at : at + width] = (content[at : at + width].strip() + padding)[:width]
    path.write_bytes(content)
    np.testing.assert_array_equal(ecgbio.read(path).samples, expected)
