"""The public surface: names, members, parameters, commands, flags and backends.

To pin a release, run at its commit:  python tests/support/surface.py > tests/releases/COMMIT.json
"""

import argparse
import dis
import importlib
import inspect
import json
from importlib.metadata import distribution
from unittest import mock

CORE = [
    "sdpkit.cvxpy",
    "sdpkit",
    "sdpkit.backend",
    "sdpkit.benchmark",
    "sdpkit.conformance",
    "lmi_lqr",
]
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# What the interpreter or a decorator adds, which differs between versions of Python.
MACHINERY = ("__annotate", "__replace", "__new", "__getnewargs", "__post", "__setattr", "__delattr")


def surface():
    """A map from each public thing to its parameters or values, or to None if it has none."""
    found, modules = {}, list(CORE)
    for entry in distribution("lmi-lqr").entry_points:
        if entry.group == "console_scripts":
            found |= _command(entry.name, _parser_of(entry.load()))
        else:
            found[f"backend {entry.name}"] = None
            modules.append(entry.module)
    for module in map(importlib.import_module, dict.fromkeys(modules)):
        for name in module.__all__:
            found |= _thing(f"{module.__name__}.{name}", getattr(module, name))
    for check in importlib.import_module("sdpkit.conformance").CHECKS:
        found[f"conformance check {check.__name__}"] = None
    return found


def breaks(released, current):
    """Each way in which a program written against `released` could fail on `current`."""
    found = []
    for name, old in released.items():
        if name not in current:
            found.append(f"{name} is gone")
        elif old is not None:
            found += [f"{name}: {fault}" for fault in _faults(old, current[name] or [])]
    return found


def _faults(old, new):
    known = {name: (place, kind, required) for place, (name, kind, required) in enumerate(new)}
    for place, (name, kind, required) in enumerate(old):
        if name not in known:
            yield f"{name} is gone"
            continue
        new_place, new_kind, new_required = known.pop(name)
        if kind in BY_POSITION and new_place != place:
            yield f"{name} has moved"
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is passed in another way"
        if new_required and not required:
            yield f"{name} is now required"
    yield from (f"{name} is new and required" for name, (*_, needed) in known.items() if needed)


def _thing(path, thing):
    if not inspect.isclass(thing) or not _is_ours(thing):
        return {path: _parameters(thing)}
    found = {path: None}
    for base in reversed(thing.__mro__):
        if not _is_ours(base):
            found[f"{path} is a {base.__name__}"] = None
            continue
        if base is not thing and not base.__name__.startswith("_"):
            found[f"{path} is a {base.__name__}"] = None
        members = dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
        for name, member in members.items():
            member = getattr(member, "__func__", member)
            is_operator = name.startswith("__") and inspect.isfunction(member)
            if not name.startswith("_") or (is_operator and not name.startswith(MACHINERY)):
                # Python passes an operator's arguments itself.
                named = not is_operator or name == "__init__"
                found[f"{path}.{name}"] = _parameters(member) if named else None
        found |= dict.fromkeys(f"{path}.{name}" for name in _set_by_constructor(base))
    return found


def _is_ours(cls):
    return cls.__module__.startswith(("sdpkit", "lmi_lqr"))


def _set_by_constructor(cls):
    constructor = vars(cls).get("__init__")
    steps = dis.get_instructions(constructor) if inspect.isfunction(constructor) else []
    return [s.argval for s in steps if s.opname == "STORE_ATTR" and not s.argval.startswith("_")]


def _parameters(function):
    if not inspect.isfunction(function):
        return None
    return [
        [p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR")]
        for p in inspect.signature(function).parameters.values()
    ]


def _parser_of(main):
    class Caught(Exception):
        pass

    def catch(parser, *_):
        raise Caught(parser)

    try:
        with mock.patch.object(argparse.ArgumentParser, "parse_args", catch):
            main([])
    except Caught as caught:
        return caught.args[0]


def _command(path, parser):
    found, positional, flags = {}, [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                found |= _command(f"{path} {name}", command)
            continue
        kind = "a switch" if action.nargs == 0 else "takes a value"
        flags += [[flag, kind, action.required] for flag in action.option_strings]
        if not action.option_strings:
            positional.append([f"argument {len(positional) + 1}", BY_POSITION[0], action.required])
        for flag in action.option_strings:
            found |= dict.fromkeys(f"{path} {flag} {choice}" for choice in action.choices or ())
    return found | {path: positional + flags}


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
