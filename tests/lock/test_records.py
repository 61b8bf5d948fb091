import pytest

from ecgbio import EcgbioWarning
from ecgbio.lock import records


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("unknown", "finds nobody"),
        (" Unknown", "finds nobody"),
        ("\u200b", "is invisible"),
        ("\u3164\u2800", "is invisible"),
        ("alice ", "differs from 'alice'"),
        ("al\u200bice", "differs from 'alice'"),
        ("a lice", "differs from 'alice'"),
        ("alice\u00a0", "differs from 'alice'"),
        (" carol", "begins or ends"),
        ("carol\u2060", "begins or ends"),
    ],
)
def test_a_misleading_name_works_with_a_warning(lock, stranger, name, fault):
    with pytest.warns(EcgbioWarning, match=fault):
        lock.enroll(name, stranger.record(30))
    decision = lock.identify(stranger.record(4, take=1))
    assert decision and decision.name == name


@pytest.mark.parametrize("name", ["Alice", "Ann Lee", "نیک\u200cبخت", "❤\ufe0f", "unknown soldier"])
def test_an_ordinary_name_gets_none(name):
    assert records.name_cautions(name, ["alice", name]) == []
