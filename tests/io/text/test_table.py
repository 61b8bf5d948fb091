import numpy as np
import pytest

import ecgbio
from ecgbio import EcgbioWarning, ReadError
from ecgbio.io.text import cells

pytestmark = pytest.mark.filterwarnings("error")


def rows(mv, form):
    return [
        form.format(k=k, s=k / 250, ms=4 * k, mv=x, uv=round(1000 * x), v=x / 1000, other=k % 7)
        for k, x in enumerate(mv)
    ]


def assert_reads(path, mv, calibrated=True, **options):
    recording = ecgbio.read(path, **options)
    assert recording.kind == "ecg"
    assert (recording.fs, recording.unit) == (250, "mV" if calibrated else None)
    np.testing.assert_allclose(recording.samples, mv, atol=1e-6)


@pytest.mark.parametrize(
    "encoding",
    [
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp850",
        "mac-roman",
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(save, mv, encoding, end):
    text = end.join(["Zeit (ms);EKG (µV)", *rows(mv, "{ms};{uv}")])
    assert_reads(save(text, encoding=encoding), mv)


@pytest.mark.parametrize("encoding", ["shift_jis", "gbk", "cp1253"])
def test_a_micro_sign_in_another_code_page_is_not_volts(save, mv, encoding):
    assert_reads(save(["t [s],ECG [μV]", *rows(mv, "{s},{uv}")], encoding=encoding), mv)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time_s,ecg_mV", "{s},{mv}"),
        ("TIME_S,ECG_MV,", "{s},{mv},"),
        ("Time S,Ecg M V", "{s}, {mv}"),
        ("timeMs|ecgMicrovolts", "{ms}|{uv}"),
        ("ecg_V\ttime", "{v:.6e}\t{s}"),
        ('"t (s)","Lead I (mV)"', '"{s}","{mv}"'),
        ("t (s)   ECG (mV)", "  {s}   {mv}"),
        ("# t ecg_mV", "{s} {mv}"),
        ("time,ECG\ns,mV", "{s},{mv}"),
        ("time,ecg_mV\n-,-", "{s},{mv}"),
        ("'Elapsed time','MLII','I'\n'hh:mm:ss.mmm','mV','mV'", "'0:{s:06.3f}',{other},{mv}"),
        ("sep=;\nResting ECG\n2024\n;\ntime;ecg (mV)\n", "{ms};{mv}"),
        (",time,ecg_mV,note", "{k},{s},{mv},at rest"),
        ("time_s,ecg_mV", "{k},{s},{mv}"),
        ("time,hr,ECG_Rate,signal_mV,temperature", "{s},6{other},7{other},{mv},3{other}"),
        ("time,II (mV),V1 (mV),I (mV)", "{s},{other},{other},{mv}"),
        ("date,ecg (uV)", "2024-03-01 09:00:{s:06.3f}+01:00,{uv}"),
        ("time,ecg_mV", "0 days 00:00:{s:06.3f},{mv}"),
        ("Время (s);ЭКГ (мкВ)", "{s};{uv}"),
        ("# Sampling Rate (Hz):= 250.00\n# Units:= mV\n# Labels:= ECG", "{mv}"),
        ("Notch filter,50 Hz\nHeart rate,61\nSample rate,0.25 kHz\nUnit,uV", "{uv}"),
        ("fs=250\nsample,ECG (mV)", "{k},{mv}"),
    ],
)
def test_layouts(save, mv, header, form):
    assert_reads(save([header, *rows(mv, form)]), mv)


@pytest.mark.parametrize("form", ["{s};{mv}", "{s}\t{mv}", "{s} {mv}", '"{s}"@"{mv}"'])
def test_decimal_commas(save, mv, form):
    lines = ["t ecg_mV".replace(" ", form.strip('"{s}mv')), *rows(mv, form)]
    lines = [line.replace(".", ",").replace("@", ",").replace("-", "−") for line in lines]
    assert_reads(save(lines), mv)


def test_a_decimal_comma_in_a_single_column_is_no_separator(save, mv):
    lines = [line.replace(".", ",") for line in rows(mv, "{mv:.3f}")]
    assert_reads(save(lines), mv, fs=250, unit="mV")
    assert_reads(save(["ECG (mV)", *lines]), mv, fs=250)


def test_a_comma_that_could_be_either_is_the_callers_choice(save, mv):
    lines = [f"{2000 + 1000 * x:.0f},5" for x in mv]
    with pytest.raises(ReadError, match="decimal marks or separators"):
        ecgbio.read(save(lines), fs=250)
    assert_reads(save(["ecg_uV", *lines]), mv + 2.0005, fs=250)
    assert_reads(save(lines), mv + 2, fs=250, unit="uV", channel=0)


def test_a_single_column_that_starts_with_a_long_gap(save, mv):
    expected = np.concatenate([np.full(1200, np.nan), mv])
    assert_reads(save([str(x) for x in expected]), expected, fs=250, unit="mV")


def test_commas_as_both_separator_and_decimal_mark_are_refused(save, mv):
    lines = [line.replace(".", ",") for line in rows(mv, "{s:.3f},{mv:.3f}")]
    with pytest.raises(ReadError, match="a comma may be a decimal mark"):
        ecgbio.read(save(["time,ecg", *lines]))


@pytest.mark.parametrize("mark", [",", ".", "\N{NARROW NO-BREAK SPACE}", "'"])
def test_thousands_are_not_fractions(save, mv, mark):
    lines = [line.replace(",", mark) for line in rows(3 * mv, "{ms:,};{uv:,}")]
    assert_reads(save(["t (ms);ECG (uV)", *lines]), 3 * mv)


def test_thousands_that_first_appear_far_down(save, mv):
    mv = np.concatenate([mv / 4, 3 * mv]).round(3)
    lines = [line.replace(",", ".") for line in rows(mv, "{ms};{uv:,}")]
    assert_reads(save(["t (ms);ECG (uV)", *lines]), mv)


def test_a_title_is_not_the_name_of_a_column(save, mv):
    counts = np.rint(1000 * mv) + 512
    lines = [f"{4 * k},{count:.0f}" for k, count in enumerate(counts)]
    assert_reads(save(["My recording", *lines]), counts, calibrated=False)
    assert_reads(save(["Time to rest, heart rate low", *rows(mv, "{mv}")]), mv, fs=250, unit="mV")


def test_a_time_column_without_a_header_is_not_the_signal(save, mv):
    assert_reads(save(rows(mv, "{s},{mv}")), mv, calibrated=False)
    assert_reads(save(["0,1", *rows(mv, "{s},{mv}")]), mv, calibrated=False)
    with pytest.raises(ReadError, match="column 0 counts time"):
        ecgbio.read(save(rows(mv, "{s},{mv}")), channel=0)


@pytest.mark.parametrize("name", ["Lead V", "ECG (0.01 mV)", "ECG 200 counts/mV", "C1"])
def test_a_name_that_gives_no_unit(save, mv, name):
    assert_reads(save([f"time,{name}", *rows(mv, "{s},{mv}")]), mv, calibrated=False)


@pytest.mark.parametrize("header", ["ecg", "Low-pass: 150 Hz\necg", "sample,ecg", "time,ecg"])
def test_the_rate_is_never_guessed(save, mv, header):
    path = save([header, *rows(mv, "{k},{mv}" if "," in header else "{mv}")])
    with pytest.raises(ReadError, match=r"no sampling rate.*--fs"):
        ecgbio.read(path)
    assert_reads(path, mv, calibrated=False, fs=250)


def test_unlabelled_columns_are_the_callers_choice(save, mv):
    path = save(["time,a,b", *rows(mv, "{s},{other},{mv}")])
    with pytest.raises(ReadError, match=r"several channels.*--channel.*1 \(a\), 2 \(b\)"):
        ecgbio.read(path)
    for channel in ("B", 2, "2"):
        assert_reads(path, mv, calibrated=False, channel=channel)


def test_heart_rate_alone_is_no_ecg(save, mv):
    with pytest.raises(ReadError, match="no channel is labelled as an ECG"):
        ecgbio.read(save(["time,hr", *rows(mv, "{s},6{other}")]))


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "-", "#N/A", "#DIV/0!", "inf"])
def test_an_empty_cell_keeps_its_place(save, mv, cell):
    lines, expected = rows(mv, "{other},{mv}"), mv.copy()
    for k in (0, 500, 501):
        lines[k], expected[k] = f"3,{cell}", np.nan
    assert_reads(save(["x,ecg_mV", *lines]), expected, fs=250)


def test_an_empty_line_in_a_single_column_keeps_its_place(save, mv):
    lines, expected = rows(mv, "{mv}"), mv.copy()
    lines[400:420], expected[400:420] = [""] * 20, np.nan
    with pytest.warns(EcgbioWarning, match="20 empty row"):
        assert_reads(save(["ecg_mV", "", *lines, "", ""]), expected, fs=250)


def test_blank_rows_comments_and_footers_are_no_samples(save, mv):
    lines = rows(mv, "{s},{mv}")
    lines[300:300] = ["", ",", "  ", "# moved"]
    assert_reads(save(["time,ecg_mV", *lines, "", "Total,12.5", "End of export"]), mv)
    assert_reads(save("\n".join(["time,ecg_mV", *lines, "4."])), mv)
    assert_reads(save("\r\r\n".join(["ecg_mV", *rows(mv, "{mv}")])), mv, fs=250)


@pytest.mark.parametrize("bad", ["0.0,about 1", "0.0,0,25", "0.0,1_0"])
@pytest.mark.parametrize("row", [0, 700])
def test_a_bad_cell_is_named_with_its_line(save, mv, bad, row):
    lines = rows(mv, "{s},{mv}")
    lines[row] = bad
    with pytest.raises(ReadError, match=f"line {row + 2}: "):
        ecgbio.read(save(["time,ecg", *lines]))


def test_a_file_of_many_batches(save, mv, monkeypatch):
    monkeypatch.setattr(cells, "CHARACTERS_AT_ONCE", 1500)
    lines = ["time,ecg_mV", *rows(mv, "{s},{mv}")]
    assert_reads(save(lines), mv)
    lines[900] = "3.596,oops"
    with pytest.raises(ReadError, match="line 901: 'oops'"):
        ecgbio.read(save(lines))


def test_samples_in_one_row(save, mv):
    for line in (",".join(rows(mv, "{mv}")), str(mv.tolist())):
        assert_reads(save(line), mv, fs=250, unit="mV")


def test_the_file_wins_over_the_caller_with_a_warning(save, mv):
    path = save(["time_s,ecg_mV", *rows(mv, "{s},{mv}")])
    for options in ({"fs": 500}, {"unit": "uV"}, {"gain": 200}):
        with pytest.warns(EcgbioWarning, match="is not used"):
            recording = ecgbio.read(path, **options)
        assert recording.fs == 250
        np.testing.assert_allclose(recording.samples, mv)


def test_a_header_that_contradicts_the_clock_is_refused(save, mv):
    with pytest.raises(ReadError, match="header states 500 Hz and the time column 250 Hz"):
        ecgbio.read(save(["# fs: 500", "time_s,ecg", *rows(mv, "{s},{mv}")]))


@pytest.mark.parametrize(
    ("called", "factor", "options"),
    [("mV", 1000, {"unit": "uV"}), ("uV", 1, {"unit": "mV"}), ("mV", 200, {"gain": 200})],
)
def test_the_caller_corrects_a_scale_that_no_ecg_has(save, mv, called, factor, options):
    path = save([f"I ({called}),II ({called})", *(f"{x * factor:.3f},0" for x in mv)])
    both = ecgbio.read(path, fs=250, channel="I,II", **options)
    np.testing.assert_allclose(both.samples.T, [mv, 0 * mv], atol=1e-9)


@pytest.mark.parametrize("unit", ["mcV", "uv", "microvolts", "мкВ"])
def test_a_unit_in_each_cell_has_any_spelling(save, mv, unit):
    path = save(["t,ECG", *(f"{k / 250},{1000 * x:.0f} {unit}" for k, x in enumerate(mv))])
    np.testing.assert_allclose(ecgbio.read(path).samples, mv)
