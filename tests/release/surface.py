"""What a program can rely on, read off the installed product.

Run `python -m tests.release.surface FOLDER` on a release to pin it. FOLDER holds that release's problem files, and
gains `interface.json` and `answers.json`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import sys
from pathlib import Path

import typer

import estimators
import ldtools
from estimators.cli import app
from ldtools.models import EVENTS

_EVERY_FILE = ["rate", "approximate", "exact", "estimate --seed 1 --rtol 0.05", "validate --seed 1 --rtol 0.05"]
_FURTHER = {
    "buffer": [
        "rate --twist 0.3",
        "size --probability 1e-12",
        "estimate --seed 1 --sensitivity --accuracy 0.01 0.05",
        "estimate --seed 1 --levels 10:30:10",
        "sweep --over event.above=1,5 --seed 1",
        "tune --seed 1",
    ],
    "first-passage": ["exact --mean --density 5"],
}


def parameters_of(function):
    """Each parameter's name, kind and default; the default is None where there is none."""
    return [
        [parameter.name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for parameter in inspect.signature(function).parameters.values()
    ]


def _class_entries(name, kind):
    if kind.__init__ is not object.__init__ and inspect.isfunction(kind.__init__):
        yield name, parameters_of(kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = dir(ValueError) if issubclass(kind, Exception) else []
    for member in sorted({*dir(kind), *fields} - set(inherited)):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}", parameters_of(value) if inspect.isfunction(value) else None


def python_names():
    """Every public name, with its parameters if it is called."""
    public = {f"ldtools.models.{event.__name__}": event for events in EVENTS.values() for event in events}
    for module in (ldtools, estimators, estimators.plots):
        public |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    names = {}
    for name, value in sorted(public.items()):
        names[name] = parameters_of(value) if inspect.isfunction(value) else None
        if inspect.isclass(value):
            names.update(_class_entries(name, value))
    return names


def flags():
    """Every verb's flags: how many values each takes, whether it is required, and its default."""
    return {
        f"{verb} {flag}": [0 if getattr(option, "is_flag", False) else option.nargs, option.required, option.default]
        for verb, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in option.opts
    }


def answer(folder, command):
    """The JSON that a command such as "rate sum.toml" prints."""
    verb, file, *options = command.split()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        app([verb, str(folder / file), *options, "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def key_types(value, path=""):
    """The JSON type under every path of keys. Null is left out, as any value may be unknown."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from key_types(inner, f"{path}/{key}")
    elif isinstance(value, list):
        yield path, "list"
        for inner in value:
            yield from key_types(inner, f"{path}[]")
    elif value is None:
        yield path, None
    else:
        yield path, {str: "text", bool: "flag"}.get(type(value), "number")


def _write(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def pin(folder):
    _write(folder / "interface.json", python_names() | flags())
    commands = []
    for file in sorted(folder.glob("*.toml")):
        for words in _EVERY_FILE + _FURTHER.get(file.stem, []):
            verb, *options = words.split()
            commands.append(" ".join([verb, file.name, *options]))
    _write(folder / "answers.json", {command: dict(key_types(answer(folder, command))) for command in commands})


if __name__ == "__main__":
    pin(Path(sys.argv[1]))
