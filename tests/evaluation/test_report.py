import base64
import csv
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

import ecgbio
from ecgbio.datasets import Dataset
from ecgbio.evaluation import Result, Scores, Trial, evaluate, make_trial, write_report
from ecgbio.evaluation.report import (
    _escape_formula,
    as_text,
    compare,
    describe,
    percent,
    write_scores,
)
from ecgbio.stages.quality import QualityCheck

pytestmark = pytest.mark.filterwarnings("ignore:.* was trained on")

NAMES = ["<script>alert(1)</script>", "=1+1", 'a,"b"\nc', r"$\bad{$", "李雷", "{{ 7*7 }}"]


class TrainedCheck(QualityCheck):
    trained_on = ("mitdb", "ecgid")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def renamed(trial, name):
    sides = (trial.enrolment, trial.probes)
    return Trial(*(Dataset(side.recordings, side.people, name=name) for side in sides))


@pytest.fixture(scope="module")
def result(visits):
    odd = Dataset(visits.recordings, np.repeat(NAMES, 3), visits.sessions)
    trial = renamed(make_trial(odd).shuffled(), "ecgid")
    return evaluate(ecgbio.make_pipeline("arteaga2016", quality=TrainedCheck()), trial, name="<i>m")


def test_the_page_is_self_contained_and_names_stay_text(result, tmp_path):
    write_report([result], tmp_path / "out.html")
    page = Page(tmp_path / "out.html")
    assert not {"script", "link", "i"} & page.tags
    assert all(name in page.text for name in NAMES)
    images = [link.removeprefix("data:image/svg+xml;base64,") for link in page.links[1:]]
    drawn = ["".join(ElementTree.fromstring(base64.b64decode(i)).itertext()) for i in images]
    assert (page.links[0], len(drawn)) == ("#trial-1", 7)
    assert r"$\bad{$" in drawn[-1]
    facts = ("was trained on ecgid", "rsa=0.17", f"numpy {np.__version__}", "Lugovaya")
    assert all(fact in page.text for fact in (*facts, percent(result.scores.curve.eer)))


@pytest.mark.filterwarnings("ignore:no usable recording")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_trial_without_any_score_still_gets_its_page(tmp_path):
    flat = Dataset([ecgbio.Recording(np.zeros(1200), 300)], ["ann"])
    write_report([evaluate(ecgbio.make_pipeline("arteaga2016"), Trial(flat, flat))], tmp_path / "o")
    assert "Failed to enrol: ann" in Page(tmp_path / "o").text


def test_the_csv_holds_every_try_exactly_and_no_formula(result, tmp_path):
    write_scores([result], [describe(result)], tmp_path / "scores.csv")
    with (tmp_path / "scores.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    scores = [float(row["score"] or "nan") for row in rows]
    np.testing.assert_array_equal(scores, result.scores.matrix.ravel())
    assert {row["claimed"] for row in rows} == {*NAMES, "'=1+1"} - {"=1+1"}
    accepted = [int(row["accepted"]) for row in rows if row["genuine"] == "1"]
    assert np.mean(accepted) == result.scores.tar


@pytest.mark.parametrize("name", ["b;=3+3", 'b; "@x', "b\t+1", "b\n-1", "b;;=1;=2", " =1"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_a_spreadsheet_splits(name, delimiter):
    csv.writer(text := io.StringIO()).writerow(["trial", _escape_formula(name), 1])
    text.seek(0)
    cells = [cell for row in csv.reader(text, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
    assert _escape_formula(name).replace("'", "") == name


def test_the_page_of_a_thousand_people_stays_small_and_shows_their_groups(tmp_path):
    people, flat = np.arange(1000), [ecgbio.Recording(np.zeros(10), 100)] * 1000
    side = Dataset(flat, people, metadata={"sex": np.resize(["female", "male"], 1000)})
    matrix = np.random.default_rng(0).normal(size=(1000, 1000)) + 3 * np.eye(1000)
    matrix[:, :100] = np.nan
    scores = Scores(matrix, people, people, matrix > 2, failed_to_enrol=people[:100])
    result = Result("m", ecgbio.make_pipeline("acdct"), Trial(side, side), scores, {}, ())
    write_report([result], tmp_path / "out.html")
    assert (tmp_path / "out.html").stat().st_size < 400_000
    assert all(words in Page(tmp_path / "out.html").text for words in ("female", "and 80 others"))


@pytest.mark.parametrize(
    ("name", "says"),
    [("ecgid", "on ecgid"), ("qtdb", "whose people are also in qtdb"), ("heartprint", None)],
)
def test_training_on_a_sets_people_is_said(trial, name, says):
    model = ecgbio.make_pipeline("arteaga2016", quality=TrainedCheck())
    result = evaluate(model, renamed(trial, name))
    description = describe(result)
    text = as_text(compare([result], [description])[0])
    assert description["trained_on"] == ["ecgid", "mitdb"]
    assert description["seen_in_training"] == ("seen in training" in text) == bool(says)
    assert says is None or says in description["cautions"][0]


@pytest.mark.parametrize(
    ("share", "text"), [(0.5, "50.00%"), (0.0069, "0.69%"), (8e-6, "0.00080%"), (np.nan, "n/a")]
)
def test_a_small_rate_never_reads_as_zero(share, text):
    assert percent(share) == text
