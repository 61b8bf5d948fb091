import os

import numpy as np
import pytest
import wfdb

import ecgbio
from ecgbio.datasets import SimulatedPerson, load

ECG = SimulatedPerson(0).record(5).samples


def write(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, ECG, "%.4f")


def test_a_folder_of_people_and_sessions(tmp_path):
    for file in ("Zoë/day10/a.txt", "Zoë/day2/a.txt", "bob/a.txt", "bob/.a.txt", "notes.txt"):
        write(tmp_path / file)
    found = load(tmp_path, fs=300)
    assert found.people.tolist() == ["Zoë", "Zoë", "bob"]
    assert found.sessions.tolist() == ["day2", "day10", "1"]
    assert found.sources[0] == "Zoë/day2/a.txt"


def test_a_wfdb_record_counts_once(tmp_path):
    (folder := tmp_path / "ann" / "1").mkdir(parents=True)
    wfdb.wrsamp("rec", 300, ["mV"], ["I"], ECG[:, None], fmt=["16"], write_dir=str(folder))
    (folder / "rec.atr").write_bytes(b"\0\0")
    assert load(tmp_path).sources.tolist() == ["ann/1/rec.hea"]


def test_a_folder_named_like_a_public_set_is_not_that_set(tmp_path):
    write(tmp_path / "qtdb/ann/1/a.txt")
    assert load(tmp_path / "qtdb", fs=300).name != "qtdb"


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_manifest_keeps_names_as_text_and_says_how_to_read(tmp_path, separator):
    write(tmp_path / "raw/a.txt")
    lines = ["Path, Person,session,fs,unit", "raw/a.txt,007,2,250,uV", "", "raw/a.txt,NA,1,,"]
    text = "\r\n".join(lines).replace(",", separator)
    (tmp_path / "all.csv").write_text(text, "utf-8-sig")
    found = load(tmp_path / "all.csv", fs=300)
    assert (found.people.tolist(), found.sessions.tolist()) == (["007", "NA"], ["2", "1"])
    assert [(r.fs, r.unit) for r in found.recordings] == [(250, "mV"), (300, None)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("above", ["", "sep=;\n", "One file a person\n\n"])
def test_a_manifest_as_a_spreadsheet_saves_it(tmp_path, above, encoding):
    write(tmp_path / "a.txt")
    (tmp_path / "all.csv").write_text(f"{above}file;person;session\na.txt;Zoë;2024/01/31", encoding)
    found = load(tmp_path / "all.csv", fs=300)
    assert (found.people.tolist(), found.sessions.tolist()) == (["Zoë"], ["2024/01/31"])


@pytest.mark.parametrize("date", ["31/01/2024", "1.31.24", "31 Jan 2024", "Jan 31, 2024"])
def test_a_date_that_would_sort_wrongly_is_refused(tmp_path, date):
    write(tmp_path / "a.txt")
    (tmp_path / "all.csv").write_text(f"file;person;session\na.txt;ann;{date}")
    with pytest.raises(ecgbio.InputError, match="year first"):
        load(tmp_path / "all.csv", fs=300)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is no manifest"),
        (b"\xff\xfe\x00", "is no manifest"),
        (b"0.1\n0.2\n", "is no manifest"),
        (b"file,person\n", "no recordings"),
        (b"file,person,session\na.txt,ann,\n", "line 2: the session is missing"),
        (b"file,person,fs\na.txt,ann,fast\n", "line 2.*numbers"),
        (b"file,person\na.txt,Smith, Ann\n", "line 2.*more cells"),
        (
            b"file,person\n" + b"a" * 300 + b",ann\n",
            "name too long" if os.name == "posix" else "aaa",
        ),
        (b"file,person\nabsent.txt,ann\n", r"line 2: .*absent\.txt"),
        (b"file,person,unit\n\na.txt,ann,kg\n", "line 3: unknown unit"),
        (b"file,person,session\na.txt,ann,31/01/2024\n", "line 2 wouldn't sort"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_cause(tmp_path, content, message):
    write(tmp_path / "a.txt")
    (tmp_path / "all.csv").write_bytes(content)
    with pytest.raises(ecgbio.InputError, match=message):
        load(tmp_path / "all.csv", fs=300)


def test_an_unreadable_file_stops_the_load(tmp_path):
    write(tmp_path / "ann/1/a.txt")
    (tmp_path / "ann/1/b.txt").write_text("no samples here")
    with pytest.raises(ecgbio.ReadError, match=r"b\.txt"):
        load(tmp_path, fs=300)


@pytest.mark.parametrize(
    ("name", "page"),
    [("Zoë", "cp1252"), ("Łukasz", "cp1250"), ("Иван", "cp1251"), ("Jürgen", "cp850"),
     ("René", "mac-roman"), ("山田", "cp932")],
)  # fmt: skip
def test_a_manifest_in_a_code_page_with_decimal_commas(tmp_path, name, page):
    write(tmp_path / "in" / f"{name}.txt")
    rows = f"file;person;fs;gain;sex\r\nin\\{name}.txt;{name};250,5;0,5;f\r\n"
    (tmp_path / "all.csv").write_bytes(rows.encode(page))
    found = load(tmp_path / "all.csv")
    assert (found.people.tolist(), found.recordings[0].fs) == ([name], 250.5)
    assert list(found.metadata["sex"]) == ["f"]
    alone = ecgbio.read(tmp_path / "in" / f"{name}.txt", fs=250.5, gain=0.5)
    assert found.recordings[0].samples.tolist() == alone.samples.tolist()


@pytest.mark.parametrize(("name", "page"), [("José", "cp1252"), ("Иван", "cp1251")])
def test_a_code_page_that_no_file_confirms_is_named(tmp_path, name, page):
    write(tmp_path / "a.txt")
    (tmp_path / "all.csv").write_bytes(f"file,person\na.txt,{name}\n".encode(page))
    with pytest.warns(ecgbio.EcgbioWarning, match=f"read as {page}"):
        assert load(tmp_path / "all.csv", fs=300).people.tolist() == [name]


def test_spellings_that_look_alike_are_one_person(tmp_path):
    write(tmp_path / "a.txt")
    names = ["Zoë Lee", "Zoë\xa0Lee", "Zoë  Lee", "Zoe\u0308\u202fLee\u200b"]
    rows = "".join(f"a.txt,{name},day\xa01\n" for name in names)
    (tmp_path / "all.csv").write_text(f"file,person,session\n{rows}", "utf-8")
    found = load(tmp_path / "all.csv", fs=300)
    assert (set(found.people), set(found.sessions)) == ({"Zoë Lee"}, {"day 1"})
