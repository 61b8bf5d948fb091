import json
import sys
import textwrap
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import ecgbio
from ecgbio.cli import main
from ecgbio.registry import HOOKS, STEPS, registry
from ecgbio.testing import ConformanceError, check_plugin

GOOD = """
class Good(ecgbio.BeatDetector):
    '''Borrows the beats.'''

    def find_beats(self, samples, fs):
        return ecgbio.find_beats(ecgbio.Recording(samples, fs))

@ecgbio.hookimpl
def ecgbio_detectors():
    return {"good": Good}
"""


def hook(body, signature="ecgbio_detectors()"):
    return f"@ecgbio.hookimpl\ndef {signature}:\n    {body}"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as pip would, for a registry that hasn't looked yet."""
    modules = []

    def install(package, source):
        modules.append(module := f"plugin_{package}")
        (tmp_path / f"{module}.py").write_text("import ecgbio\n" + textwrap.dedent(source))
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[ecgbio]\n{package} = {module}\n")
        monkeypatch.syspath_prepend(tmp_path)

    registry.cache_clear()
    yield install
    registry.cache_clear()
    for module in modules:
        sys.modules.pop(module, None)


def test_a_plugin_is_found_by_its_entry_point(install):
    install("good", GOOD)
    assert type(ecgbio.make_pipeline(detector="good")["detector"]).__name__ == "Good"
    assert registry().entries("detector")["good"].provider == "good"
    assert check_plugin("good") == ["detector good"]
    assert registry().problems == []


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("import no_such_module", "failed to load: ModuleNotFoundError"),
        ("def (", "failed to load: SyntaxError"),
        ("raise SystemExit(0)", "failed to load: SystemExit"),
        ("def ecgbio_detectors(): return {}", "has no hooks"),
        (hook("return {}", "ecgbio_detectors(extra)"), "failed to load: PluginValidationError"),
        (hook("return {}", "ecgbio_detector()"), "did you mean 'ecgbio_detectors'"),
        (hook("raise OSError('no\\ndisk')"), "ecgbio_detectors failed: OSError: no disk"),
        (hook("raise SystemExit(0)"), "ecgbio_detectors failed: SystemExit"),
        (hook("return [dict]"), "must return {name: factory}"),
        (hook("return {'x': 3}"), "needs a text name and a callable"),
        (hook("return {3: dict}"), "needs a text name and a callable"),
        (hook("return {'robust': dict}"), "'robust' is left out: ecgbio has that name"),
        (hook("return {'passthrough': dict}"), "scikit-learn has that name"),
    ],
)
def test_a_broken_plugin_is_named_and_takes_nothing_down(install, source, problem):
    install("broken", source)
    install("good", GOOD)
    with pytest.warns(ecgbio.EcgbioWarning, match="^plugin broken: "):
        detectors = registry().catalogue()["detector"]
    (reported,) = registry().problems
    assert problem in reported
    assert (detectors["good"].provider, detectors["robust"].provider) == ("good", "ecgbio")
    with pytest.raises(ConformanceError, match="plugin broken"):
        check_plugin("broken")


def test_of_two_plugins_with_one_name_the_second_loses_only_that_name(install):
    install("later", hook("return {'good': dict, 'other': dict}"))
    install("good", GOOD)
    with pytest.warns(ecgbio.EcgbioWarning, match="plugin later: .* good has that name"):
        detectors = registry().entries("detector")
    assert (detectors["good"].provider, detectors["other"].provider) == ("good", "later")


def test_a_plugin_may_ask_for_a_stage_while_it_is_imported(install):
    install(
        "eager", "Base = type(ecgbio.stage('detector', 'robust'))\n" + hook("return {'e': Base}")
    )
    install("good", GOOD)
    with warnings.catch_warnings(action="error"):
        assert {"e", "good", "robust"} <= registry().entries("detector").keys()


def test_no_thread_sees_half_of_the_plugins(install):
    install("slow", "import time; time.sleep(0.05)\n" + GOOD)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(registry().entries, ["detector"] * 4))
    assert all("good" in entries for entries in found)


def test_a_misspelt_name_gets_the_real_ones():
    with pytest.raises(ecgbio.InputError, match=r"mean 'robust'.*choose from .*threshold-free"):
        ecgbio.make_pipeline(detector="robsut")
    with pytest.raises(ecgbio.InputError, match=r"mean 'arteaga2016'.*carreiras2014"):
        ecgbio.make_pipeline("arteaga")
    with pytest.raises(ecgbio.InputError, match="mean 'detector'"):
        ecgbio.stage("detectors", "robust")


def test_a_name_that_is_missing_points_to_the_broken_plugin(install):
    install("broken", "import no_such_module")
    with pytest.warns(ecgbio.EcgbioWarning), pytest.raises(ValueError, match="`ecgbio plugins`"):
        ecgbio.stage("detector", "mine")


def test_a_method_that_is_no_pipeline_is_named(install):
    install("odd", hook("return {'odd': dict}", "ecgbio_methods()"))
    with pytest.raises(TypeError, match="odd gave dict: its plugin must give a Pipeline"):
        ecgbio.make_pipeline("odd")


def test_a_plugin_that_is_not_installed_fails_its_check():
    with pytest.raises(ConformanceError, match="registers nothing"):
        check_plugin("ecgbio-absent")


def test_the_command_lists_providers_and_problems(install, capsys):
    install("broken", "import no_such_module")
    install("good", GOOD)
    assert main(["plugins"]) == 0
    out, err = capsys.readouterr()
    assert "detector good good Borrows the beats." in [" ".join(x.split()) for x in out.split("\n")]
    assert "plugin broken: plugin_broken failed to load" in out
    assert not err


def test_the_json_has_every_kind_and_nothing_that_a_plugin_prints(install, capsys):
    install("chatty", "print('hello')\n" + hook("print('again'); return {'robust': dict}"))
    assert main(["plugins", "--json"]) == 0
    listing = json.loads(capsys.readouterr().out)
    assert {row["kind"] for row in listing["registered"]} == HOOKS.keys()
    assert all(row["summary"] for row in listing["registered"] if row["provider"] == "ecgbio")
    assert listing["problems"] == [
        "plugin chatty: its detector 'robust' is left out: ecgbio has that name"
    ]


def test_every_built_in_stage_can_be_imported_from_stages():
    entries = [entry for step in STEPS for entry in registry().entries(step).values()]
    built_in = {entry.factory for entry in entries if entry.provider == "ecgbio"}
    exported = {getattr(ecgbio.stages, name) for name in ecgbio.stages.__all__}
    assert exported == built_in | {ecgbio.TransformerAdapter}


DATA_SETS = """
from ecgbio.datasets import Dataset, SimulatedPerson

def toy():
    keys = [(seed, day) for seed in range(3) for day in range(2)]
    recordings = [SimulatedPerson(seed).record(8, day=day) for seed, day in keys]
    return Dataset(recordings, *zip(*keys))

def local(folder):
    return Dataset([SimulatedPerson(1).record(4)], [folder.name])

@ecgbio.hookimpl
def ecgbio_datasets():
    return {"toy": toy, "local": local, "wrong": list, "ecgid": toy}
"""


@pytest.mark.filterwarnings("ignore:plugin sets")
def test_a_plugins_data_set_is_loaded_and_evaluated_by_its_name(install, capsys):
    install("sets", DATA_SETS)
    toy = ecgbio.datasets.load("toy", "unused", records=["0", "1"], seconds=5)
    assert (toy.name, [recording.duration for recording in toy.recordings]) == ("toy", [5, 5])
    assert ecgbio.datasets.load("local", "a/copy").people.tolist() == ["copy"]
    assert main(["evaluate", "toy", "--method", "acdct"]) == 0
    assert "toy later: 3 people" in capsys.readouterr().out
    assert registry().problems == [
        "plugin sets: its dataset 'ecgid' is left out: ecgbio has that name"
    ]
    for name, options, message in [
        ("local", {}, "pass its folder with --data"),
        ("toy", {"fs": 250}, "leave out fs"),
        ("toy", {"kind": "eeg"}, "holds no EEG"),
        ("wrong", {}, "must give a Dataset"),
        ("tyo", {}, "choose from .*toy"),
    ]:
        with pytest.raises(ecgbio.InputError, match=message):
            ecgbio.datasets.load(name, **options)
