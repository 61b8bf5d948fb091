"""Rows with many samples that no header announces: packets, wrapped lists and recordings."""

from datetime import datetime

import numpy as np
import pytest

import ecgbio
from ecgbio import ReadError
from ecgbio.datasets import SimulatedPerson

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def counts():
    return np.rint(1000 * SimulatedPerson(2).record(8, fs=250).samples)


def joined(values, between=","):
    return between.join(f"{x:.0f}" for x in values)


@pytest.mark.parametrize("size", [8, 20, 100, 250])
@pytest.mark.parametrize(
    ("header", "form", "between"),
    [
        ("", "{at}\t{ns}\t{packet}", "\t"),
        ("", "{ms},{packet}", ","),
        ("", "{ms} {packet}", " "),
        ("", "{ms}: {packet}", ", "),
        ("", "{at} {packet}", ","),
        ("", "2024-03-01 {at};{packet};", ";"),
        ("", "{ms},{n},{size},{packet}", ","),
        ("", "{ms},{packet},ok", ","),
        ("", "ECG,{ms},{packet}\nHR,{ms},70", ","),
        ("", "{ms},ECG,{packet}\n{ms},ACC,1,-980,20,2,-981,22,1,-979,19\n{ms},RR,810", ","),
        ("", "{at} ECG: {packet}\n{at} HR: 70", " "),
        ("stamp (ms),counter,ecg_raw", "{ms},{n},{packet}", ","),
        ("# a logger\ntime,{numbered}", "{ms},{packet}", ","),
    ],
)
def test_packets_after_a_stamp_or_a_label(save, counts, header, form, between, size):
    lines = [header.format(numbered=",".join(f"s{i}" for i in range(size)))] * bool(header)
    for n, k in enumerate(range(0, len(counts), size)):
        packet, at = joined(counts[k : k + size], between), f"10:20:{k / 250:06.3f}"
        stamps = {"ms": 5000 + 4 * k, "ns": 6 * 10**17 + 4 * 10**6 * k, "at": at}
        lines.append(form.format(packet=packet, n=n, size=size, **stamps))
    recording = ecgbio.read(save(lines))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


def test_a_lost_packet_keeps_its_time(save, counts):
    lines = [f"{4 * k},{joined(counts[k : k + 50])}" for k in range(0, 2000, 50) if k != 500]
    expected = np.r_[counts[:500], [np.nan] * 50, counts[550:]]
    np.testing.assert_array_equal(ecgbio.read(save(lines)).samples, expected)


@pytest.mark.parametrize("lengths", [[5], [10], [16], [37], [150], [26, 33, 31, 28, 9]])
@pytest.mark.parametrize(("form", "between"), [("{}", " "), ("{} ,", " ,"), ("ECG:{}", ",")])
def test_a_list_that_is_wrapped_at_any_length(save, counts, lengths, form, between):
    ends = np.cumsum(lengths * 500)
    lines = [form.format(joined(row, between)) for row in np.split(counts, ends[ends < 2000])]
    np.testing.assert_array_equal(ecgbio.read(save(lines), fs=250).samples, counts)


def test_an_array_as_numpy_prints_it(save, counts):
    path = save(np.array2string(counts / 1000, threshold=9999))
    np.testing.assert_array_equal(ecgbio.read(path, fs=250).samples, counts / 1000)


@pytest.mark.parametrize("channels", [4, 12, 70])
@pytest.mark.parametrize("timed", [False, True])
def test_channels_that_are_alike_stay_channels(save, counts, channels, timed):
    table = np.rint(np.outer(counts, np.linspace(0.5, 1.5, channels)))
    path = save([f"{4 * k}," * timed + joined(row) for k, row in enumerate(table)])
    np.testing.assert_array_equal(ecgbio.read(path, fs=250, channel=2).samples, table[:, 2 - timed])


@pytest.mark.parametrize(
    ("header", "form", "between"),
    [
        ("", "{row}", ","),
        ("," + joined(range(1000)), "{n},{row}", ","),
        ("", "{n},Ann Lee,{row}", ","),
        ("", "2024-03-0{n} 09:00:00\t{row}", "\t"),
        (
            "id,time,result,waveform_samples",
            "a{n},Fri Mar 0{n} 09:00:00 UTC 2024,NSR,[{row}]",
            "  ",
        ),
        ("timestamp,ecg", '17092836{n}0,"{row}"', ","),
        ("timestamp,samples", "17092836{n}0,{row}", ","),
    ],
    ids=lambda text: text[:30],
)
def test_recordings_are_never_joined(save, counts, header, form, between):
    rows = np.split(counts, 2)
    lines = [header, *(form.format(n=n, row=joined(x, between)) for n, x in enumerate(rows, 1))]
    with pytest.raises(ReadError, match=r"several recordings .* 0 \(.*line 2\), 1 \(.*line 3\)$"):
        ecgbio.read(save(lines), fs=250)
    for place, row in enumerate(rows):
        np.testing.assert_array_equal(ecgbio.read(save(lines), fs=250, channel=place).samples, row)


def test_beats_in_rows_are_never_joined(save, counts):
    peaks = ecgbio.find_beats(ecgbio.Recording(counts, 250, unit="uV"))[:-1]
    with pytest.raises(ReadError, match="several"):
        ecgbio.read(save([joined(counts[k : k + 140] + 40 * (k % 5)) for k in peaks]), fs=250)


def test_a_recordings_row_gives_its_rate_unit_and_date(save, counts):
    row = f'Ann Lee,2024-03-01 09:00:00,250,uV,"{joined(counts)}"'
    recording = ecgbio.read(save(["name,start_time,sampling_rate,unit,data", row]))
    assert (recording.fs, recording.taken) == (250, datetime(2024, 3, 1, 9))
    np.testing.assert_allclose(recording.samples, counts / 1000)


def test_a_damaged_sample_in_a_packet_is_named(save, counts):
    lines = [f"{4 * k},{joined(counts[k : k + 50])}" for k in range(0, 2000, 50)]
    lines[9] = lines[9].replace(",", ",x", 1)
    with pytest.raises(ReadError, match="line 11: 'x"):
        ecgbio.read(save(["Subject 3", *lines]))


def test_two_short_recordings_whose_ends_meet_are_not_joined(save, counts):
    with pytest.raises(ReadError, match="several recordings"):
        ecgbio.read(save([joined(counts[:400]), joined(counts[400:800])]), fs=250)


def test_samples_that_happen_to_count_from_zero_are_no_header(save, counts):
    counts = np.r_[counts[:100], range(5), counts[105:]]
    path = save([joined(row) for row in counts.reshape(-1, 5)])
    np.testing.assert_array_equal(ecgbio.read(path, fs=250).samples, counts)


def packets(counts, form="{ms},{packet}", between=",", size=50):
    starts = range(0, len(counts), size)
    return [
        form.format(
            packet=joined(counts[k : k + size], between).replace("nan", ""),
            ms=500_000 + 4 * k,
            at=f"10:20:{k / 250:06.3f}",
            unix=1_709_283_600 + k // 250,
        )
        for k in starts
    ]


@pytest.mark.parametrize(
    ("form", "between"),
    [
        ("{at} [{packet}]", ", "),
        ("{at} - {packet}", ","),
        ("2024-03-01 {at} {packet}", ","),
        ("2024-03-01 {at} INFO ECG data: [{packet}]", ", "),
        ("{at},{packet}", ";"),
        ("{ms},{packet}", "|"),
        ("{ms};{{{packet}}}", ","),
        ("{ms}:{packet}", ","),
        ("t={ms} ecg={packet}", ","),
        ("$ECG,{ms},{packet}*4F", ","),
        ("{ms},{packet};", ","),
        ("#{ms},{packet}#", ","),
        ("{packet},{ms}", ","),
        ("{unix},{packet}", ","),
    ],
)
def test_no_sample_is_lost_to_what_stands_beside_it(save, counts, form, between):
    counts = counts + 5000
    recording = ecgbio.read(save(packets(counts, form, between, 125)), fs=250)
    np.testing.assert_array_equal(recording.samples, counts)


@pytest.mark.parametrize("header", [[], ["time,samples"]])
@pytest.mark.parametrize(("place", "stamp"), [(0, "ERR"), (0, "12:3"), (9, "ERR"), (39, "x12")])
def test_a_stamp_that_cannot_be_read_is_named(save, counts, header, place, stamp):
    lines = packets(counts)
    lines[place] = stamp + lines[place][6:]
    with pytest.raises(ReadError, match=f"line {len(header) + place + 1}: '{stamp}'"):
        ecgbio.read(save(header + lines))


@pytest.mark.parametrize(("place", "stamp"), [(0, ""), (0, "0"), (1, ""), (9, ""), (39, "")])
def test_a_packet_without_a_stamp_keeps_its_samples(save, counts, place, stamp):
    lines = packets(counts)
    lines[place] = stamp + lines[place][6:]
    recording = ecgbio.read(save(lines))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


def test_a_last_row_of_totals_is_no_packet(save, counts):
    totals = "Total," + joined(counts.reshape(-1, 50).sum(axis=0))
    np.testing.assert_array_equal(ecgbio.read(save([*packets(counts), totals])).samples, counts)


@pytest.mark.parametrize(
    ("stem", "empty"), [("", 1), ("", 20), ("", 47), ("s", 0), ("s", 49), ("sample", 0)]
)
def test_an_empty_column_of_samples_is_missing_samples(save, counts, stem, empty):
    counts = np.where(np.arange(len(counts)) % 50 == empty, np.nan, counts + 5000)
    header = [",".join(["time", *(f"{stem}{i}" for i in range(50))])] * bool(stem)
    recording = ecgbio.read(save(header + packets(counts)))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


def test_an_empty_column_that_may_be_a_field_is_reported(save, counts):
    with pytest.warns(ecgbio.EcgbioWarning, match="the empty column 1 is skipped"):
        recording = ecgbio.read(save(packets(counts, "{ms},,{packet}")))
    np.testing.assert_array_equal(recording.samples, counts)


def test_a_short_list_in_brackets_is_no_number_with_thousands(save, counts):
    counts = np.rint(counts / 5) + 500
    recording = ecgbio.read(save(packets(counts, "{ms};[{packet}]", size=5)))
    np.testing.assert_array_equal(recording.samples, counts)
