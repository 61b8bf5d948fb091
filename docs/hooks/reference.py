"""A hook of MkDocs that writes the reference from the code.

A page asks for a part with a line such as ``<!-- generated: commands -->``, which a reader of the
plain file doesn't see. Each public module gets a page of its own, for mkdocstrings to fill.
"""

import inspect
import re
from collections.abc import Iterable, Iterator
from importlib import import_module

import click

import ecgbio
from ecgbio.cli import cli
from ecgbio.registry import BUILT_IN, STEPS, Entry, registry

MODULES = ["ecgbio", *(f"ecgbio.{name}" for name in sorted(ecgbio._SUBMODULES)), "ecgbio.io"]
# The rest of ecgbio.io is either in ecgbio itself or for the package's own use.
ONLY_PUBLIC = {"ecgbio.io": ["read_all"]}


def public_names(module: str) -> list[str]:
    return sorted(ONLY_PUBLIC.get(module) or import_module(module).__all__, key=str.lower)


def module_page(module: str) -> str:
    parts = [f"# {module}"]
    for name in public_names(module):
        if name == "hookimpl":  # pluggy's object, which has no docstring of ours
            parts.append(
                "## `hookimpl` {#ecgbio.hookimpl}\n\n"
                "The decorator that marks a [plugin's hook](../guide/plugins.md#the-hooks)."
            )
        else:
            parts.append(f"::: {module}.{name}")
    return "\n\n".join(parts)


def names() -> Iterator[str]:
    for module in MODULES:
        yield f"## [{module}]({module}.md)"
        links = (f"[`{name}`]({module}.md#{module}.{name})" for name in public_names(module))
        yield ", ".join(links)


def stages() -> Iterator[str]:
    yield "## Methods"
    for name, entry in _built_in("method"):
        steps = [_describe_step(step, stage) for step, stage in entry.factory().steps]
        yield from (f"### `{name}`", entry.summary, "\n".join(filter(None, steps)))
    for step in STEPS:
        yield f"## The step `{step}`"
        for name, entry in _built_in(step):
            stage = entry.factory()
            defaults = [f"`{key}={value!r}`" for key, value in stage.get_params(deep=False).items()]
            yield f"### `{name}` {{#{step}-{name}}}"
            yield f"{entry.summary} Its class is {_link_to_class(stage)}."
            yield f"Parameters: {', '.join(defaults) or 'none'}."
    for kind in ("reader", "sensor", "dataset"):
        yield f"## {kind.capitalize()}s"
        yield _table((kind, "what it is"), [(f"`{n}`", e.summary) for n, e in _built_in(kind)])


def commands() -> Iterator[str]:
    root = click.Context(cli, info_name="ecgbio")
    for name, command in cli.commands.items():
        context = click.Context(command, parent=root, info_name=name)
        visible = [p for p in command.params if isinstance(p, click.Option) and not p.hidden]
        options = [option.get_help_record(context) for option in visible]
        rows = [(f"`{flags}`", text.replace("|", r"\|")) for flags, text in options]
        yield f"## ecgbio {name}"
        yield f"`ecgbio {name} {' '.join(command.collect_usage_pieces(context))}`"
        yield inspect.cleandoc(command.help or "")
        if rows:
            yield _table(("option", "meaning"), rows)
        examples = re.findall(r"Example: (.*)", command.epilog or "")
        yield "\n".join(["```sh", *examples, "```"])


def _built_in(kind: str) -> list[tuple[str, Entry]]:
    entries = registry().entries(kind).items()
    return [(name, entry) for name, entry in entries if entry.provider == BUILT_IN]


def _describe_step(step: str, stage: object) -> str:
    """Name a method's stage, with the parameters in which it differs from the registered one."""
    for name, entry in _built_in(step):
        if type(plain := entry.factory()) is type(stage):
            defaults = plain.get_params(deep=False)
            changed = [
                f", `{key}={' '.join(repr(value).split())}`"
                for key, value in stage.get_params(deep=False).items()
                if repr(value) != repr(defaults[key])
            ]
            return f"- {step}: [`{name}`](#{step}-{name}){''.join(changed)}"
    return ""  # the step is "passthrough"


def _link_to_class(stage: object) -> str:
    name = type(stage).__name__
    return f"[`{name}`][ecgbio.stages.{name}]"


def _table(header: tuple[str, str], rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(f"| {left} | {right} |" for left, right in [header, ("---", "---"), *rows])


PARTS = {"names": names, "stages": stages, "commands": commands}


def on_files(files, config):
    from mkdocs.structure.files import File

    for module in MODULES:
        files.append(File.generated(config, f"reference/{module}.md", content=module_page(module)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(
        r"^<!-- generated: (\w+) -->$",
        lambda asked: "\n\n".join(PARTS[asked[1]]()),
        markdown,
        flags=re.M,
    )
