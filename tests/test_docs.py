"""The manual and the examples work as they are written, and the reference misses nothing."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import threading
import tomllib
import zipfile
from configparser import ConfigParser
from contextlib import chdir, contextmanager
from importlib.util import find_spec
from io import StringIO
from pathlib import Path
from types import ModuleType

import click
import nbformat
import pytest
from matplotlib import pyplot

import ecgbio
from ecgbio.cli import cli, main
from ecgbio.datasets import SimulatedPerson
from ecgbio.datasets.loading import is_public
from ecgbio.lock import Lock
from ecgbio.registry import BUILT_IN, registry
from ecgbio.sensors import stream
from ecgbio.training import procedure
from ecgbio.web.network import bind
from ecgbio.web.server import Server
from ecgbio.web.settings import Settings

PROJECT = Path(__file__).parents[1]
EXAMPLES = PROJECT / "examples"
PAGES = [
    *sorted(PROJECT.glob("*.md")),
    *sorted(PROJECT.glob("docs/*/*.md")),
    PROJECT / "docs/index.md",
    *sorted(EXAMPLES.glob("**/README.md")),
    PROJECT / "pipelines/README.md",
]
PLUGIN_PAGES = sorted(PROJECT.glob("plugins/*/README.md"))
REFERENCE = runpy.run_path(str(PROJECT / "docs/hooks/reference.py"))
TOKEN = "a-token-for-the-manuals-tests"
# Words of a shell line that is only read: it installs, sets up, or runs these very tests.
NOT_RUN = {"python3", "pip", "source", "export", "pre-commit", "pytest", "mkdocs", "for"}


def name_of(path):
    return path.relative_to(PROJECT).as_posix()


def blocks_of(page):
    """Give the language and the text of each block of code."""
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def require(found, what):
    if not found:
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(f"needs {what}")


def run_example(name, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")


class Alice(ecgbio.Sensor):
    """Stands in for every device that a page names."""

    def stream(self, address, fs, channel):
        ecg = SimulatedPerson(1).record(40, take=1)
        yield from (ecg.crop(second, second + 1) for second in range(40))


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """The files that the guides use, and the export of a watch."""
    folder = tmp_path_factory.mktemp("recordings")
    with chdir(folder):
        run_example("make_recordings.py", "12")  # A page that needs more people writes them.
    samples = "\n".join(f"{1000 * mv:.1f}" for mv in SimulatedPerson(1).record(fs=512).samples)
    header = "Name,Alice\nRecorded Date,2025-03-01 10:00:00 +0100\nSample Rate,512 hertz\n"
    with zipfile.ZipFile(folder / "export.zip", "w") as export:
        name = "apple_health_export/electrocardiograms/ecg_2025-03-01.csv"
        export.writestr(name, f"{header}\nLead,Lead I\nUnit,µV\n\n{samples}\n")
    return folder


@pytest.fixture
def desk(recordings, tmp_path, monkeypatch):
    """Where a reader sits: a folder of recordings, a sensor, and a password to type."""
    monkeypatch.chdir(shutil.copytree(recordings, tmp_path / "desk"))
    monkeypatch.setattr(stream, "make_sensor", lambda name: Alice())
    monkeypatch.setattr(stream, "discover", list)  # which would ask the real devices
    monkeypatch.setattr(sys, "stdin", StringIO("correct horse\n" * 9))
    monkeypatch.setattr(procedure, "STEPS", 5)
    monkeypatch.setattr(procedure, "FINE_TUNING_STEPS", 5)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
    registry.cache_clear()
    sys.modules.pop("ecgbio_tallest", None)


def install_example_plugin(monkeypatch):
    """Do what pip would with its pyproject.toml, but only for this test."""
    project = tomllib.loads((EXAMPLES / "plugin/pyproject.toml").read_text())["project"]
    info = Path("installed/example-1.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1\n")
    points = [f"{name} = {module}" for name, module in project["entry-points"]["ecgbio"].items()]
    (info / "entry_points.txt").write_text("\n".join(["[ecgbio]", *points]))
    monkeypatch.syspath_prepend(info.parent.resolve())
    monkeypatch.syspath_prepend(EXAMPLES / "plugin")
    registry.cache_clear()


@contextmanager
def serving():
    with bind("127.0.0.1", 0) as listener:
        server = Server(Lock(), Settings(token=TOKEN), listener)
        thread = threading.Thread(target=server.serve_forever)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            server.should_exit = True
            thread.join()


def run_curl(line):
    require(shutil.which("curl"), "curl")
    with serving() as port:
        command = line.replace(":8000/", f":{port}/") + " --fail-with-body --silent --noproxy '*'"
        environment = os.environ | {"ECGBIO_TOKEN": TOKEN}
        done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and '"accepted":false' not in done.stdout, done.stdout


def run_line(line, monkeypatch):
    program, *words = shlex.split(line, comments=True)
    if line.startswith("pip install ./examples/plugin"):
        install_example_plugin(monkeypatch)
    elif program == "curl":
        run_curl(line)
    elif program == "python" and words[0].startswith("examples/"):
        run_example(words[0].removeprefix("examples/"), *words[1:])
    elif program == "ecgbio" and words[0] != "serve" and not any(map(is_public, words)):
        expected = re.search(r"#.*exit code (\d)", line)
        assert main(words) == (int(expected[1]) if expected else 0), line
    else:
        assert program in NOT_RUN | {"ecgbio", "python"}, f"nothing checks the line {line}"


def with_marks(page):
    needs_shell = any(kind == "bash" or "curl " in code for kind, code in blocks_of(page))
    return pytest.param(page, marks=[pytest.mark.posix("its shell")] * needs_shell)


@pytest.mark.filterwarnings("ignore::ecgbio.EcgbioWarning")
@pytest.mark.parametrize("page", [*map(with_marks, filter(blocks_of, PAGES))], ids=name_of)
def test_a_reader_can_follow_the_page(page, desk, monkeypatch):
    if page.name == "training.md":
        require(find_spec("torch"), "PyTorch")
    program = ModuleType("page")  # a real module, so that its classes can be pickled
    monkeypatch.setitem(sys.modules, "page", program)
    for language, code in blocks_of(page):
        if language == "python":
            exec(compile(code, name_of(page), "exec"), vars(program))
        elif language == "sh":
            for line in filter(str.strip, code.splitlines()):
                run_line(line, monkeypatch)
        elif language == "bash":  # a script for the reader's own hardware
            subprocess.run(["sh", "-n"], input=code, text=True, check=True)
        else:
            assert language in {"text", "json", "csv", "toml", "bat"}, "code must be python or sh"


def test_the_readmes_commands_for_windows_are_those_for_posix():
    blocks = blocks_of(PROJECT / "README.md")
    posix = [code for language, code in blocks if language == "sh" and "-m venv" in code]
    windows = [code for language, code in blocks if language == "bat"]
    spelt = {"python3": "py", ".venv/bin/": ".venv\\Scripts\\", " && ": "\n"}
    assert len(windows) == 2
    assert windows == [re.sub("|".join(spelt), lambda old: spelt[old[0]], code) for code in posix]


@pytest.mark.parametrize("page", [*PAGES, *PLUGIN_PAGES, PROJECT / "NOTICE"], ids=name_of)
def test_the_commands_scripts_and_extras_that_a_page_names_exist(page):
    text = page.read_text("utf-8")
    for name, rest in re.findall(r"(?:^ *|`|\| |/)ecgbio ([a-z]+)( [^`#|\n]*|(?=`)|$)", text, re.M):
        if f"`ecgbio {name}" in text or "--" in rest:  # and not a sentence about ecgbio
            command = cli.get_command(click.Context(cli), name)
            assert command, name
            flags = {flag for p in command.params for flag in p.opts + p.secondary_opts}
            assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags | {"--help"}, rest
    for path, rest in re.findall(r"\b((?:pipelines|examples|tests)/[\w/]+\.py)([^`#|\n]*)", text):
        source = (PROJECT / path).read_text("utf-8")
        assert all(f'"{flag}"' in source for flag in re.findall(r" (--[\w-]+)", rest)), rest
    setup = ConfigParser()
    setup.read(PROJECT / "setup.cfg")
    for extras in re.findall(r"pip install [^`\n]*?(?:\.|ecgbio)\[([\w,]+)\]", text):
        assert set(extras.split(",")) <= set(setup["options.extras_require"])


@pytest.mark.parametrize("page", [*PAGES, *PLUGIN_PAGES], ids=name_of)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_pages_that_the_source_names_exist():
    sources = [*PROJECT.glob("ecgbio/**/*.py"), *PROJECT.glob("pipelines/*.py")]
    named = {p for f in sources for p in re.findall(r"docs/[\w/-]+\.md", f.read_text("utf-8"))}
    assert named and [page for page in named if not (PROJECT / page).exists()] == []


@pytest.mark.parametrize("folder", ["pipelines", "examples"])
def test_a_folders_readme_names_every_script(folder):
    readme = (PROJECT / folder / "README.md").read_text("utf-8")
    assert [s.name for s in (PROJECT / folder).glob("*.py") if s.name not in readme] == []


def test_the_reference_has_every_public_name_stage_and_option():
    overview = (PROJECT / "docs/reference/python.md").read_text("utf-8")
    site = (PROJECT / "mkdocs.yml").read_text("utf-8")
    for module in [ecgbio, *(getattr(ecgbio, name) for name in ecgbio._SUBMODULES)]:
        page = REFERENCE["module_page"](module.__name__)
        assert [n for n in module.__all__ if not re.search(rf"{module.__name__}.{n}\b", page)] == []
        assert f"`{module.__name__}`" in overview and f"reference/{module.__name__}.md" in site

    stages = "\n".join(REFERENCE["stages"]())
    for entries in registry().catalogue().values():
        built_in = [name for name, entry in entries.items() if entry.provider == BUILT_IN]
        assert [name for name in built_in if f"`{name}`" not in stages] == []
    assert "`min_valid=4`" in stages

    sections = "\n".join(REFERENCE["commands"]()).split("## ecgbio ")[1:]
    for section, command in zip(sections, cli.commands.values(), strict=True):
        options = [param for param in command.params if isinstance(param, click.Option)]
        assert all(flag in section for option in options for flag in option.opts)


@pytest.mark.parametrize(
    ("example", "says"),
    [
        ("own_data.py", "wrote report.html"),
        ("grid_search.py", "on other people: TAR"),
        ("fine_tune.py", "the model uses"),
        ("plugin/ecgbio_tallest.py", "passed: "),
    ],
)
def test_the_example_runs(example, says, desk, capsys):
    if example == "fine_tune.py":
        require(find_spec("torch"), "PyTorch")
    run_example(example, "my-recordings")
    assert says in capsys.readouterr().out


def test_the_notebook_runs(desk, monkeypatch):
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    monkeypatch.setitem(sys.modules, "page", program := ModuleType("page"))
    names = vars(program)
    nbformat.validate(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert len(pyplot.get_fignums()) == 4
    assert ecgbio.verify(names["model"], names["probes"], "ann").tolist() == [True, False]
    assert names["decisions"] == [True, False]


@pytest.mark.parametrize("package", [PROJECT, *(p.parent for p in PLUGIN_PAGES)], ids=name_of)
def test_each_package_carries_the_licence(package):
    setup = ConfigParser()
    setup.read(package / "setup.cfg")
    assert setup["metadata"]["license"] == "BSD-3-Clause"
    assert all((package / name).exists() for name in setup["metadata"]["license_files"].split())
    assert (package / "LICENSE").read_text() == (PROJECT / "LICENSE").read_text()
