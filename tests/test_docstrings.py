"""Every public name says what its arguments are, and every example in a docstring runs."""

import doctest
import inspect
from dataclasses import is_dataclass
from functools import cached_property
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import ecgbio
from ecgbio.registry import registry

PACKAGE = Path(ecgbio.__file__).parent
PUBLIC_MODULES = ["ecgbio", *(f"ecgbio.{name}" for name in sorted(ecgbio._SUBMODULES))]
MAIN_NAMES = [
    *("Recording", "read", "make_pipeline", "stage", "verify", "match_scores", "explain"),
    *("find_beats", "delineate", "demodulate", "Stage", "BeatDetector", "Extractor", "Verifier"),
    *("datasets.SimulatedPerson", "evaluation.evaluate", "lock.Lock", "testing.check_stage"),
]
OWN_METHODS = {"embedding", "two-lead", "eeg-spectrum", "pca-lda"}


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("ecgbio")


def function_behind(member):
    if isinstance(member, cached_property):
        return member.func
    return member.fget if isinstance(member, property) else member


def public_things():
    """Each public function and class, and each public method and property of those classes."""
    for module in map(import_module, PUBLIC_MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if is_ours(thing):
                yield name, thing
            for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
                if not member.startswith("_") and is_ours(function_behind(value)):
                    yield f"{name}.{member}", value


def docstring_of(thing):
    """A method may leave it to the one that it overrides; a class may not."""
    own = thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)
    return NumpyDocString(inspect.cleandoc(own or ""))


def arguments_of(thing):
    if inspect.isclass(thing) and not is_ours(thing.__init__):
        return set()
    return set(inspect.signature(function_behind(thing)).parameters) - {"self"}


def test_every_public_name_documents_exactly_its_arguments():
    things, faults = dict(public_things()), {}
    assert {"verify", "Lock.enroll", "ToleranceVerifier", "Recording.duration"} <= things.keys()
    for name, thing in things.items():
        parsed = docstring_of(thing)
        listed = parsed["Parameters"] + parsed["Other Parameters"]
        if is_dataclass(thing) and not listed:  # a result, which users read and don't make
            listed = parsed["Attributes"]
        documented = {
            n.strip(" *") for entry in listed for n in (entry.name or entry.type).split(",")
        }
        if not any(parsed["Summary"]):
            faults[name] = "no docstring"
        elif wrong := (documented ^ arguments_of(thing)) - {"args"}:  # any exception takes those
            faults[name] = f"Parameters and the signature differ in {sorted(wrong)}"
    assert not faults, "\n".join(f"{name}: {fault}" for name, fault in faults.items())


def test_the_main_names_have_an_example():
    docstrings = {name: attrgetter(name)(ecgbio).__doc__ for name in MAIN_NAMES}
    assert [name for name, text in docstrings.items() if ">>>" not in text] == []


def test_every_published_method_has_its_reference():
    methods = registry().entries("method")
    published = [n for n, e in methods.items() if e.provider == "ecgbio" and n not in OWN_METHODS]
    assert len(published) >= 6
    assert [n for n in published if not docstring_of(methods[n].factory)["References"]] == []


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text("utf-8")],
    ids=lambda path: path.relative_to(PACKAGE).as_posix(),
)
def test_the_examples_give_what_they_show(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(import_module(name.removesuffix(".__init__")), optionflags=flags)
    assert result.attempted and not result.failed
