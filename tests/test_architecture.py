"""The package's structure and its public face."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import tpm_sim
from tpm_sim.cli.app import create_app

PACKAGE = Path(tpm_sim.__file__).parent
LAYERS = [
    *("version", "errors", "calendar", "files", "study", "cube", "grid", "market", "clusters", "ensemble"),
    *("benefits", "allocation", "charges", "flows", "formats", "bundling", "report", "workflows", "cli"),
]
FORBIDDEN = {"benefits": {"market", "ensemble"}, "allocation": {"market", "ensemble"}}


def imported_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name for name in names if name.startswith("tpm_sim."))


def imported_layers(source):
    return [name.split(".")[1] for name in imported_names(source)]


def circle(sources):
    """Return modules that import each other, inside functions too, or None. ``sources`` maps modules to their text."""
    imports = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imported_names(source)}
        for module, source in sources.items()
    }
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_every_form_of_import_is_seen():
    source = "import tpm_sim.cube.store\ndef f():\n from tpm_sim import cli\n from tpm_sim.market.lp import Model"
    assert sorted(imported_layers(source)) == ["cli", "cube", "market"]


def test_a_circle_through_a_function_is_seen():
    assert circle({"tpm_sim.a": "from tpm_sim.b import f", "tpm_sim.b": "def f():\n from tpm_sim import a"})


def test_no_files_import_each_other():
    modules = {path: path.relative_to(PACKAGE.parent).with_suffix("").parts for path in PACKAGE.rglob("*.py")}
    sources = {".".join(parts).removesuffix(".__init__"): path.read_text("utf-8") for path, parts in modules.items()}
    assert circle(sources) is None


def test_every_package_has_its_tests_in_a_folder_of_its_name():
    packages = {path.name for path in PACKAGE.iterdir() if (path / "__init__.py").exists()}
    folders = {folder.name for folder in Path(__file__).parent.iterdir() if any(folder.rglob("test_*.py"))}
    assert packages - folders == {"cli"}  # each command is tested with the package that does its work


def test_every_package_has_a_place_in_the_order():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py.", "data"))} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1]) - FORBIDDEN.get(layer, set())
    wrong = [
        f"{path.relative_to(PACKAGE)} imports {other}"
        for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
        for other in imported_layers(path.read_text(encoding="utf-8"))
        if other not in allowed
    ]
    assert wrong == []


def test_every_command_has_a_public_function():
    app = create_app()
    commands = [command.name for command in app.registered_commands if not command.hidden]
    for group in app.registered_groups:
        commands += [f"{group.name}_{c.name}" for c in group.typer_instance.registered_commands]
    functions = {
        {"charges": "compute_charges", "report": "write_report"}.get(name, name.replace("-", "_")) for name in commands
    }
    others = {
        "Study",
        "load_allocation",
        "read_water_values",
        "train_water_values",
        "load_study",
        "open_cube",
        "InputError",
        "TpmSimError",
        "__version__",
    }
    assert functions == set(tpm_sim.__all__) - others
    assert all(callable(getattr(tpm_sim, name)) for name in set(tpm_sim.__all__) - {"__version__"})


def test_version(cli):
    assert cli("--version") == (0, f"tpm-sim {tpm_sim.__version__}\n")


def test_help_leads_with_a_first_study_and_cuts_no_description_short(cli):
    listed = cli("--help")[1].partition("Commands:")[2]
    assert re.findall(r"^  (\S+)", listed, re.M)[:4] == ["init", "check", "run", "explain"]
    assert "..." not in listed
