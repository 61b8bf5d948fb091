"""What boards print, and what Bluetooth loggers write."""

import numpy as np
import pytest

import ecgbio
from ecgbio import ReadError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def counts(mv):
    return np.rint(512 + 200 * mv[:320])


def printed(counts, form):
    return [
        form.format(x=int(x), ms=4 * k, at=f"12:30:{k / 250:06.3f}", bpm=60 + k % 7)
        for k, x in enumerate(counts)
    ]


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("ECG:{x}", {"fs": 250}),
        ("ECG Value: {x}", {"fs": 250}),
        ("Signal = {x}", {"fs": 250, "channel": 0}),
        ("\x1b[32mECG:{x}\x1b[0m", {"fs": 250}),
        ("b'{x}\\r\\n'", {"fs": 250}),
        ("{x},", {"fs": 250}),
        ("ECG {x}", {"fs": 250}),
        ("Min:0,Max:1023,ECG:{x}", {"fs": 250}),
        ("BPM: {bpm} ECG: {x}", {"fs": 250}),
        ("raw:{x}\tBPM:{bpm}", {"fs": 250}),
        (">bpm:{bpm}\n>ecg:{x}", {"fs": 250}),
        ("time:{ms},ecg:{x}", {}),
        ("{ms},ECG:{x}", {}),
        ("{at} -> {x}", {}),
        ("{at} -> ECG:{x}", {}),
        ("{at} -> HR:{bpm},ECG:{x}", {}),
        ("Delay : 5     Reading :  {x}    Change : Y", {"fs": 250, "channel": "Reading"}),
        ("state = on, ECG value = {x} counts, ok", {"fs": 250}),
        ("#{ms};{x}#", {}),
        ("<{ms},{x}>", {}),
        ("[{ms}, {x}]", {}),
        ("\x02{ms},{x}\x03", {}),
        ("<{x}>", {"fs": 250}),
        ("<ECG:{x}>", {"fs": 250}),
        ("${x}", {"fs": 250}),
        ("s{x}e", {"fs": 250}),
        ("ECG,{ms},{x}\nPPG,{ms},{bpm}", {}),
    ],
)
def test_what_a_board_prints(save, counts, form, options):
    recording = ecgbio.read(save(printed(counts, form)), **options)
    assert (recording.fs, recording.unit) == (250, None)
    np.testing.assert_array_equal(recording.samples, counts)


@pytest.mark.parametrize("off", ["!", "Leads off!", "LEAD OFF detected"])
@pytest.mark.parametrize("form", ["{x}", "ECG:{x}", "{ms},{x}", "{x},0"])
def test_a_loose_electrode_gives_missing_samples(save, counts, form, off):
    lines, expected = printed(counts, form), counts.copy()
    lines[100:130], expected[100:130] = [off] * 30, np.nan
    options = {"channel": 0} if form.endswith("0") else {}
    np.testing.assert_array_equal(ecgbio.read(save(lines), fs=250, **options).samples, expected)


@pytest.mark.parametrize("form", ["{x}", "ECG:{x}"])
def test_an_electrode_that_is_loose_at_either_end(save, counts, form):
    recording = ecgbio.read(save([*["!"] * 1200, *printed(counts, form), "!"]), fs=250)
    np.testing.assert_array_equal(recording.samples, np.r_[[np.nan] * 1200, counts, np.nan])


@pytest.mark.parametrize("form", ["{x}", "ECG:{x}"])
def test_a_heart_rate_between_the_samples_is_none_of_them(save, counts, form):
    lines = printed(counts, form)
    for place in (300, 200, 100, 7):
        lines.insert(place, "BPM: 71")
    np.testing.assert_array_equal(ecgbio.read(save(lines), fs=250).samples, counts)


def test_a_garbled_value_is_named_by_its_line_in_the_file(save, counts):
    lines = printed(counts, ">bpm:{bpm}\n>ecg:{x}")
    lines[100] = ">bpm:60\n>ecg:5x2"
    with pytest.raises(ReadError, match="line 202: '>ecg:5x2'"):
        ecgbio.read(save(lines), fs=250)


@pytest.mark.parametrize(
    ("header", "form", "between"),
    [
        ("timestamp,ecg", '{ms},"{packet}"', ","),
        ("timestamp,samples", "{ms},[{packet}]", ", "),
        ("timestamp,samples", "{ms},{packet}", " "),
        ("timestamp,samples", "{ms},{packet}", ";"),
        ("timestamp;ecg;hr", "{ms};{packet};70", ","),
        ("timestamp,samples", "{ms},{packet}", ","),
        ("timestamp," + ",".join(f"sample_{i}" for i in range(16)), "{ms},{packet}", ","),
        ("time,acc,ecg", '{ms},"[1, 2, 3, 4, 5]","[{packet}]"', ", "),
        ("time,type,data", '{ms},ECG,"[{packet}]"\n{ms},HR,70', ", "),
    ],
)
def test_a_packet_in_each_row(save, counts, header, form, between):
    lines = [
        form.format(ms=4 * k, packet=between.join(f"{x:.0f}" for x in counts[k : k + 16]))
        for k in range(0, len(counts), 16)
    ]
    recording = ecgbio.read(save([header, *lines]))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


def test_each_source_is_a_channel(save, counts):
    path = save(["t,lead,mV", *printed(counts, "{ms},II,{bpm}\n{ms},I,{x}")])
    both = ecgbio.read(path, channel=["I", "II"])
    np.testing.assert_array_equal(both.samples.T, [counts, 60 + np.arange(len(counts)) % 7])


def test_a_column_of_notes_names_no_sources(save, counts):
    lines = printed(counts, "{ms},{x},rest")
    lines[280:] = [line.replace("rest", "walk") for line in lines[280:]]
    np.testing.assert_array_equal(ecgbio.read(save(["t,value,type", *lines])).samples, counts)


@pytest.mark.parametrize("header", ["time,ecg,hr", "# fs: 250\nnote,ecg,hr"])
def test_rows_that_fill_only_another_sensors_column(save, counts, header):
    lines = printed(counts, "{ms},{x}," if "time" in header else "a,{x},")
    for place in (300, 200, 100):
        lines.insert(place, f"{4 * place - 1 if 'time' in header else 'a'},,71")
    recording = ecgbio.read(save([header, *lines]))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


def test_a_column_that_is_slower_than_the_rows(save, counts):
    lines = [f"{k},{k % 7},{counts[k // 4] if k % 4 == 0 else ''}" for k in range(4 * len(counts))]
    recording = ecgbio.read(save(["t (ms),emg,ecg", *lines]))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.samples, counts)


@pytest.mark.parametrize("start", [5, 200, 2500])
@pytest.mark.parametrize("spacing", ["\n", "\r\r", "\n\n"])
def test_blank_lines_that_start_part_way_through(save, counts, start, spacing):
    counts = np.tile(counts, 9)
    lines = [f"{x:.0f}" + spacing * (k >= start) for k, x in enumerate(counts)]
    np.testing.assert_array_equal(ecgbio.read(save(lines), fs=250).samples, counts)


@pytest.mark.parametrize("unit", ["mcV", "microV", "uVolt", "micro-volts", "Mikrovolt"])
@pytest.mark.parametrize("names", ["t,voltage,units", "t,units,voltage"])
def test_a_unit_in_a_column_in_any_spelling(save, counts, names, unit):
    form = names.replace("t,", "{ms},", 1).replace("voltage", "{x}").replace("units", unit)
    recording = ecgbio.read(save([names, *printed(counts, form)]))
    assert recording.unit == "mV"
    np.testing.assert_allclose(recording.samples, counts / 1000)


@pytest.mark.parametrize("form", ["S{}", "={}=", ":{}:"])
def test_any_sign_or_letter_may_frame_a_line(save, mv, form):
    counts = np.rint(200 * mv + 512)
    path = save([form.format(int(count)) for count in counts])
    np.testing.assert_array_equal(ecgbio.read(path, fs=250).samples, counts)
