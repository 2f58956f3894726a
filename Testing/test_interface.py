"""Programs written against a release keep working.

``interface.json`` lists what has been released. ``python -m Testing.test_interface`` adds what is new; nothing may be
taken out of it.
"""

import ast
import inspect
import json
from pathlib import Path

import TR4DMRILib as tr
from TR4DMRILib import scene
from TR4DMRILib.cli.main import build_parser

RELEASED = Path(__file__).with_name("interface.json")


def arguments(function):
    """Each argument, with its place if it can be given by position, and whether it may be left out."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield parameter.name
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{parameter.name}@{place}"
        if parameter.default is not parameter.empty:
            yield f"{parameter.name}?"


def interface():
    found = {}
    for module in (tr, scene):
        for name in module.__all__:
            value = getattr(module, name)
            described = callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
            found[name] = list(arguments(value)) if described else []
            for member, function in inspect.getmembers(value) if described and inspect.isclass(value) else ():
                if not member.startswith("_"):
                    is_method = inspect.isroutine(function) and callable(function)  # a cached property is a routine too
                    found[f"{name}.{member}"] = list(arguments(function)) if is_method else []
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        flags = parser._option_string_actions
        choices = [f"{flag}={choice}" for flag, action in flags.items() for choice in action.choices or ()]
        found[f"tr4dmri {command}"] = [*flags, *choices]
    return found


def is_gone(part, parts):
    """A flag that no longer lists its choices takes any, and so the released ones too."""
    flag = part.partition("=")[0]
    return part not in parts and (flag not in parts or any(each.startswith(f"{flag}=") for each in parts))


def test_nothing_released_has_gone():
    now = interface()
    released = json.loads(RELEASED.read_text(encoding="utf-8"))
    assert [name for name in released if name not in now] == []
    assert [
        (name, part) for name, parts in released.items() for part in parts.split() if is_gone(part, now[name])
    ] == []


def test_type_checkers_see_every_public_name():
    """A stub exports only what it imports under the same name again. ``public/typed_use.py`` has mypy try some."""
    stub = ast.parse(Path(tr.__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    exported = {node.name for node in ast.walk(stub) if isinstance(node, ast.alias) and node.asname == node.name}
    assert exported == set(tr.__all__) - {"__version__"}


if __name__ == "__main__":
    listed = json.loads(RELEASED.read_text(encoding="utf-8")) if RELEASED.exists() else {}
    for entry, new in interface().items():
        listed[entry] = " ".join(dict.fromkeys([*listed.get(entry, "").split(), *new]))
    RELEASED.write_text(json.dumps(listed, indent=1, sort_keys=True) + "\n", encoding="utf-8")
