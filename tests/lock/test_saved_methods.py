"""Pretrained and saved pipelines in the lock."""

import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import ecgbio
from ecgbio.cli import cli
from ecgbio.io.writing import write_ecg
from ecgbio.lock import Lock, StoreError


class OnlyChecks(ecgbio.stages.MeanBeatExtractor):
    def fit(self, X, y=None):
        return super().fit(X, y)


def kept_files():
    return list(Path(os.environ["ECGBIO_HOME"]).glob("pipelines/*"))


def test_a_pretrained_method_enrols_verifies_searches_and_learns(pretrained, alice, bob, stranger):
    Lock().enroll("alice", alice.record(30), method=pretrained())
    Lock().enroll("bob", bob.record(30), method=pretrained(), far=0.05)
    lock = Lock()
    decision = lock.verify("alice", alice.record(6, take=1))
    assert decision.accepted and decision.learnt
    assert not lock.verify("alice", stranger.record(4)).accepted
    assert lock.identify(bob.record(6, take=1)).name == "bob"
    thresholds = [
        lock.verify(n, stranger.record(4)).explanation.threshold for n in ("alice", "bob")
    ]
    wanted = map(pretrained().fit([alice.record(10)], [0])[-1].thresholds_at, [0.02, 0.05])
    assert thresholds == pytest.approx(list(wanted))
    assert len(kept_files()) == 1


def test_a_far_that_the_background_cannot_show_gets_a_warning(pretrained, alice):
    with pytest.warns(ecgbio.EcgbioWarning, match="far is 0.0001, .* extrapolated"):
        Lock().enroll("alice", alice.record(30), method=pretrained(), far=1e-4)


@pytest.mark.parametrize("method", ["pca-lda", "embedding"])
def test_the_store_keeps_its_own_copy_without_the_templates(method, pretrained, alice, tmp_path):
    model = pretrained() if method == "pca-lda" else ecgbio.make_pipeline()
    ecgbio.save(model.fit([alice.record(10)], ["somebody"]), path := tmp_path / "mine.ecgbio")
    write_ecg(alice.record(30), str(tmp_path / "alice.csv"))
    command = ["enroll", "alice", str(tmp_path / "alice.csv"), "--method", str(path)]
    assert CliRunner().invoke(cli, command).exit_code == 0
    Lock().enroll("twin", alice.record(30), method=ecgbio.load(path))
    path.unlink()
    assert not any(hasattr(ecgbio.load(kept), "classes_") for kept in kept_files())
    moved = shutil.move(os.environ["ECGBIO_HOME"], tmp_path / "moved")
    for name in ("alice", "twin"):
        assert Lock(moved).verify(name, alice.record(6, take=1)).accepted


def test_a_changed_or_missing_copy_accepts_nobody_until_it_is_back(pretrained, alice):
    Lock().enroll("alice", alice.record(30), method=pretrained())
    [kept] = kept_files()
    whole = kept.read_bytes()
    ecgbio.save(pretrained().set_params(verifier__far=0.5), kept)
    with pytest.raises(StoreError, match="not the one that was enrolled"):
        Lock().verify("alice", alice.record(4))
    kept.unlink()
    with pytest.raises(StoreError, match="put that file back"):
        Lock().verify("alice", alice.record(4))
    kept.write_bytes(whole)
    assert Lock().verify("alice", alice.record(6, take=1)).accepted


def test_a_method_that_has_yet_to_learn_is_refused_with_the_remedy(background, alice):
    fitted = ecgbio.make_pipeline("pca-lda").fit(background.recordings, background.people)
    for method in ("pca-lda", fitted):
        with pytest.raises(ecgbio.InputError, match=r"extractor gives depends.*ecgbio\.pretrain"):
            Lock().enroll("alice", alice.record(30), method=method)
    assert not kept_files()


def test_a_stage_whose_fit_only_checks_needs_no_pretraining(alice, tmp_path):
    ecgbio.save(ecgbio.make_pipeline("lourenco2011", extractor=OnlyChecks()), tmp_path / "m.ecgbio")
    assert (
        Lock().enroll("alice", alice.record(30), method=tmp_path / "m.ecgbio").method == "m.ecgbio"
    )
