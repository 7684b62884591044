"""Everything that a user's program or file can name, as lines of text.

``python -m tests.release.surface`` prints them. ``surface-0.1.0.txt`` is that output from release 0.1.0.
"""

import dataclasses
import inspect
import pkgutil
from importlib import import_module
from typing import Literal, get_args, get_origin, get_type_hints

import typer
from pydantic import BaseModel

import tpm_sim
from tpm_sim.cli.app import create_app

DOCUMENTS = {
    "VariantsFile",
    "Local",
    "Existing",
    "Batch",
    "Kubernetes",
    "TraceSettings",
    "RentalSettings",
    "ChargesFile",
}
REQUIRED = " is required"


def surface():
    return sorted({*functions(), *commands(typer.main.get_command(create_app()), "tpm-sim"), *documents(), *bundled()})


def functions():
    for name in tpm_sim.__all__:
        yield f"name {name}"
        thing = getattr(tpm_sim, name)
        if inspect.isfunction(thing):
            yield from arguments(thing, name)
            yield from fields(get_type_hints(thing)["return"], f"{name}()")
    yield from fields(tpm_sim.InputError, "InputError")


def arguments(function, name):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        argument = f"argument {name}({parameter.name})"
        yield argument
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"{argument} is at {position}"
        yield argument + (REQUIRED if parameter.default is parameter.empty else f" defaults to {parameter.default!r}")


def fields(kind, path):
    """Yield the attributes of what a function returns, and of the records inside it."""
    if get_origin(kind):
        for inner in get_args(kind):
            yield from fields(inner, path)
    elif inspect.isclass(kind) and kind.__module__.startswith("tpm_sim"):
        if issubclass(kind, tuple):
            yield f"result {path} unpacks as {', '.join(kind._fields)}"
        own = {name: member for name, member in vars(kind).items() if not name.startswith(("_", "model_"))}
        yield from (f"result {path}.{name}" for name, member in own.items() if isinstance(member, property))
        for name, member in own.items():
            if inspect.isfunction(member):
                yield from arguments(member, f"{kind.__name__}.{name}")
        if issubclass(kind, tuple) or dataclasses.is_dataclass(kind):
            for name, inner in get_type_hints(kind).items():
                yield f"result {path}.{name}"
                yield from fields(inner, f"{path}.{name}") if inner is not tpm_sim.Study else ()


def commands(command, path):
    yield f"command {path}"
    positional = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        names = [f"argument {positional.index(parameter)}"] if parameter in positional else parameter.opts
        for name in [*names, *parameter.secondary_opts]:
            yield f"command {path} {name}"
            if parameter.required:
                yield f"command {path} {name}{REQUIRED}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def documents():
    yield from keys(tpm_sim.Study, "Study")
    for found in pkgutil.walk_packages(tpm_sim.__path__, "tpm_sim."):
        if not found.name.endswith("__main__"):
            for name in DOCUMENTS & set(vars(module := import_module(found.name))):
                yield from keys(getattr(module, name), name)


def keys(kind, path):
    if get_origin(kind) is Literal:
        yield from (f"key {path} may be {choice}" for choice in get_args(kind))
    elif get_origin(kind):
        for inner in get_args(kind):
            yield from keys(inner, path)
    elif inspect.isclass(kind) and issubclass(kind, BaseModel):
        for name, field in kind.model_fields.items():
            key = f"{path}.{field.alias or name}"
            yield f"key {key}"
            if field.is_required():
                yield f"key {key}{REQUIRED}"
            yield from keys(field.annotation, key)


def bundled():
    """Yield the names in the bundled system to which a study that extends it can refer."""
    study = tpm_sim.load_study(None, ["build=mbie"])
    tables = ("scenarios", "links", "plants", "build", "fuels", "growth", "reservoirs", "hydro_stations", "loads")
    for table in tables:
        yield from (f"bundled {table}: {row.name}" for row in getattr(study, table))
    yield from (f"bundled candidates: {row.name}" for row in study.build_options.candidates)
    yield from (f"bundled iras: {row.customer} @ {row.location}" for row in study.iras)
    yield from (f"bundled regions: {name}" for name in study.regions)
    yield from (f"bundled profiles: {name}" for name in study.profiles)
    yield from (f"bundled catchments: {name}" for name in study.hydrology.catchments)


if __name__ == "__main__":
    print("\n".join(surface()))
