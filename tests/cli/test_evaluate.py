import json
import re

import numpy as np
import pytest

from ecgbio.cli import main
from ecgbio.datasets import SimulatedPerson
from ecgbio.pipeline import DEFAULT_METHOD
from ecgbio.stages.weights import SHIPPED

PAPER = ("--method", "arteaga2016")


def write_people(folder, seeds):
    for seed in seeds:
        for day in range(2):
            (session := folder / f"p{seed}" / f"day{day}").mkdir(parents=True)
            np.savetxt(session / "a.txt", SimulatedPerson(seed).record(12, day=day).samples, "%.4f")
    return folder


@pytest.fixture(scope="module")
def own(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("own"), range(4)), "--fs", 300


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("sets") / "others", range(10, 22))


@pytest.fixture
def run(capsys):
    def run(*arguments):
        return main(["evaluate", *map(str, arguments)]), *capsys.readouterr()

    return run


def results(outcome):
    assert outcome[0] == 0, outcome
    return json.loads(outcome[1])["results"]


def test_a_table_of_the_default_method_and_nothing_else_in_a_pipe(run, own):
    code, out, err = run(*own)
    assert (code, err) == (0, "")
    assert "4 people enrolled on 12 s; 12 probes of 4 s" in out
    assert DEFAULT_METHOD in out
    assert re.search(r"TAR.* \d+\.\d+%.*\n *FAR \(FMR\) +\d", out)


def test_methods_and_lengths_side_by_side(run, own):
    options = ("--method", "acdct", "--probe", 4, "--probe", 6, "--enrol", 10, "--at-far", 0.05)
    found = results(run(*own, *PAPER, *options, "--json"))
    assert [(r["method"], r["probe_seconds"], r["counts"]["probes"]) for r in found] == [
        ("arteaga2016", 4, 12),
        ("acdct", 4, 12),
        ("arteaga2016", 6, 8),
        ("acdct", 6, 8),
    ]
    assert all(r["enrol_seconds"] == 10 and "tar_at_far_0.05" in r["intervals"] for r in found)


def test_two_methods_get_their_paired_difference(run, own):
    options = (*own, *PAPER, "--method", "acdct", "--enroll", 8, "--unseen")
    assert "Paired difference" in run(*options)[1]
    found = json.loads(run(*options, "--json")[1])
    (first, second), (gap,) = found["results"], found["differences"]
    assert (gap["method"], gap["less"], gap["enrol_seconds"]) == ("acdct", "arteaga2016", 8)
    assert gap["intervals"]["eer"][0] < gap["eer"] == second["eer"] - first["eer"]


def test_two_leads_stand_beside_one_and_a_set_without_lead_ii_says_so(run, own, tmp_path):
    for seed, day in np.ndindex(3, 2):
        (session := tmp_path / "both" / f"p{seed}" / f"day{day}").mkdir(parents=True)
        samples = SimulatedPerson(seed).record(8, day=day, leads=2).samples
        np.savetxt(session / "a.csv", samples, "%.4f", ",", header="I,II", comments="")
    methods = ("--method", "two-lead", "--method", "embedding")
    code, out, _ = run(tmp_path / "both", "--fs", 300, *methods, "--json")
    found = json.loads(out)
    assert (code, [result["rank1"] for result in found["results"]]) == (0, [1, 1])
    assert found["differences"][0]["less"] == "two-lead"
    for without in (own, ("heartprint", "--data", tmp_path)):
        code, _, err = run(*without, *methods)
        assert code == 2 and "lead II" in err


def test_cross_validation_keeps_a_method_that_cant_be_pretrained_in_the_table(
    run, others, tmp_path
):
    methods = ("--method", "pca-lda", *PAPER, "--method", "svm", "--set", "verifier__far=0.2")
    options = (others, "--fs", 300, *methods, "--cross-validate")
    lda, paper, svm = results(run(*options, "--json", "--scores", tmp_path / "out.csv"))
    assert (
        lda["trained_on"] == paper["trained_on"] == [f"others without fold {k}" for k in range(3)]
    )
    assert [r["fitted_on_enrolment"] for r in (lda, paper, svm)] == [[], [], ["verifier"]]
    assert not any(r["seen_in_training"] for r in (lda, paper, svm))
    assert [fold["people"] for fold in svm["folds"]] == [4, 4, 4]
    assert 0.05 < paper["far"] < 0.4
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 3 * 36 * 4
    _, out, err = run(*options, "--fold", 1)
    assert "svm with verifier__far=0.2 can't be pretrained" in err
    assert "4 people enrolled on 12 s; 12 probes" in out
    assert re.search(r"others/ later .* svm .*% +fitted on enrolment\n$", out)


def test_a_trained_file_gives_the_figures_of_train_on(run, own, others, tmp_path, capsys):
    saved = tmp_path / "mine.ecgbio"
    assert main(["train", str(others), "--fs", "300", "--method", "pca-lda", "-o", str(saved)]) == 0
    assert "enough to measure a FAR of" in capsys.readouterr().out
    outcome = run(*own, "--method", saved, "--method", "pca-lda", "--train-on", others, "--json")
    kept, trained = results(outcome)
    assert "keeps that training" in outcome[2]
    assert all(kept[key] == trained[key] for key in ("tar", "far", "eer", "auc", "trained_on"))
    (seen,) = results(run(others, "--fs", 300, "--method", saved, "--json"))
    assert seen["people_seen_in_training"] == 12


def test_training_on_the_tested_set_is_flagged_unless_a_fold_is_left_out(run, others):
    options = (others, "--fs", 300, "--method", "acdct", "--train-on", others, "--json")
    assert results(run(*options))[0]["seen_in_training"]
    assert not results(run(*options, "--fold", 0))[0]["seen_in_training"]
    spelt_otherwise = (*options[:-2], f"{others}/", "--json", "--cross-validate")
    assert not results(run(*spelt_otherwise))[0]["seen_in_training"]


def test_train_warns_of_the_far_that_was_set(others, tmp_path, capsys):
    command = ["train", str(others), "--fs", "300", "--method", "acdct"]
    assert main([*command, "--set", "verifier__far=0.002", "-o", str(tmp_path / "a.ecgbio")]) == 0
    assert re.findall(r"warning: far is ([\d.]+), but", capsys.readouterr().err) == ["0.002"]


def test_several_sets_open_the_report_with_one_table(run, own, others, tmp_path):
    manifests = []
    for name, folder in {"a": own[0], "b": others}.items():
        rows = [f"{f},{f.parts[-3]},{f.parts[-2]}" for f in sorted(folder.rglob("*.txt"))[:6]]
        (tmp_path / name).mkdir()
        manifests.append(tmp_path / name / "manifest.csv")
        manifests[-1].write_text("\n".join(["file,person,session", *rows]))
    methods = (*PAPER, "--method", "svm", "--report", tmp_path / "out.html")
    found = results(run(*manifests, "--fs", 300, *methods, "--json"))
    assert [(r["dataset"], r["method"]) for r in found] == [
        (str(manifest), method) for manifest in manifests for method in ("arteaga2016", "svm")
    ]
    table = (tmp_path / "out.html").read_text("utf-8").split("<table")[1].split("</table>")[0]
    head, *rows = table.split("<tr>")[1:]
    assert all(f"{manifest} later" in head for manifest in manifests)
    eers = [[f"{100 * r['eer']:.2f}" for r in found[i::2]] for i in range(2)]
    assert [re.findall(r"EER ([\d.]+)%", row) for row in rows] == eers
    assert ["fitted on enrolment" in row for row in rows] == [False, True]


def test_enrol_is_enroll(capsys):
    assert main(["enrol", "--help"]) == main(["enroll", "--help"]) == 0
    british, american = capsys.readouterr().out.split("Usage:")[1:]
    assert british.replace("enrol ", "enroll ") == american.replace("enrol ", "enroll ")


def test_settings_intruders_and_files(run, own, tmp_path):
    options = ("--set", "detector=robust", "--set", "verifier__rsa=0", "--intruders", 1, "--json")
    outputs = ("--report", tmp_path / "out.html", "--scores", tmp_path / "out.csv")
    (found,) = results(run(*own, *PAPER, *options, *outputs))
    assert (found["tar"], found["fpir"], found["counts"]["intruders"]) == (0, 0, 1)
    page = (tmp_path / "out.html").read_text("utf-8")
    assert "RobustDetector" in page
    assert "--set verifier__rsa=0 --intruders 1" in page
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1 + 12 * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--method", "arteaga"), "arteaga2016"),
        ((*PAPER, "--set", "verifier__nope=1"), "verifier__rsa"),
        (("--trial", "3R"), "choose later or same"),
        (("--probe", 99), "no probe of 99 s"),
        (("--probe", "nan"), "above zero"),
        (("--at-far", "nan"), "fraction"),
        ((*PAPER, "--weights", SHIPPED), "leave out --weights"),
        (("--weights", "none.npz"), "can't read the weights"),
        (("--jobs", 0), "--jobs"),
        (("--intruders", 4), "choose fewer"),
        (("--report", "no/such/folder/out.html"), "make it first"),
        ((*PAPER, "--set", "verifier__far=0.1"), "add --train-on or --cross-validate"),
        (("--method", "pca-lda", "--cross-validate"), "give more"),
        (("--train-on", "nowhere"), "unknown data set 'nowhere'"),
        (("--method", "old.ecgbio", "--report", "old.ecgbio"), "overwrite"),
        (("--report", "same", "--scores", "same"), "overwrite"),
    ],
)
def test_a_wrong_call_exits_with_2_and_says_why(run, own, options, message):
    code, out, err = run(*own, *options)
    assert (code, out) == (2, "")
    assert message in err
    assert "unexpected" not in err


def test_real_qtdb_at_the_published_tolerances(run, data):
    (found,) = results(run("qtdb", "--data", data / "qtdb", *PAPER, "--json"))
    assert found["tar"] >= 0.65
    assert found["far"] <= 0.015


def test_real_eegmat_takes_its_eeg_by_default_and_its_ecg_for_an_ecg_method(run, data):
    options = ("eegmat", "--data", data, "--trial", "rest", "--json")
    (eeg,), (ecg,) = results(run(*options)), results(run(*options, *PAPER))
    assert (eeg["method"], eeg["probe_seconds"], ecg["probe_seconds"]) == ("eeg-spectrum", 30, 4)
    assert min(eeg["rank1"], ecg["rank1"]) > 0.7


def test_real_sets_and_your_own_each_take_their_own_options_trials_and_methods(run, own, data):
    def ran(*options):
        outcome = run("eegmat", *options, "--data", data, "--fold", 0, "--trial", "rest", "--json")
        return [(r["trial"].split()[-1], r["method"]) for r in results(outcome)], outcome[2]

    assert ran(*own)[0] == [("rest", "eeg-spectrum"), ("later", DEFAULT_METHOD)]
    found, err = ran("ecgid", "--trial", "same", "--method", "eeg-spectrum", *PAPER)
    assert found == [("rest", "eeg-spectrum"), ("rest", "arteaga2016"), ("same", "arteaga2016")]
    assert "eeg-spectrum can't run on ecgid" in err
