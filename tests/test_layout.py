import ast
import subprocess
import sys
import tomllib

import pytest

from tests.conftest import ROOT

MAY_IMPORT = {
    "config": set(),
    "sketches": set(),
    "models": {"sketches", "config"},
    "agent": {"sketches", "models", "config"},
    "server": {"sketches", "models", "config", "agent"},
    "export": {"sketches", "models", "config", "agent"},
}
LIGHT = {"numpy", "psutil", "paho", "onnxruntime", "tqdm", "prometheus_client", "burstwatch", "_typeshed"}


def imports(folder):
    """Each source file under a folder, with every module that it imports."""
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import, which this test cannot follow"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_go_one_way(part):
    ours = [(path, name) for path, name in imports(part) if name.startswith("burstwatch.")]
    assert ours
    assert [(path, name) for path, name in ours if name.split(".")[1] not in MAY_IMPORT[part] | {part}] == []


@pytest.mark.parametrize("part", ["config", "sketches", "models", "agent"])
def test_what_runs_on_a_gateway_needs_only_light_packages(part):
    assert {name.split(".")[0] for _, name in imports(part)} - sys.stdlib_module_names - LIGHT == set()


@pytest.mark.parametrize("folder", ["sketches", "agent/detect"])
def test_the_detectors_know_no_socket_and_no_clock(folder):
    assert {name.split(".")[0] for _, name in imports(folder)} & {"socket", "time", "subprocess", "sqlite3"} == set()


def test_nothing_is_a_pickle():
    assert [path for part in MAY_IMPORT for path, name in imports(part) if name.startswith("pickle")] == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent.relative_to(ROOT) for part in MAY_IMPORT for path in (ROOT / part).rglob("__init__.py")]
    assert sorted(listed) == sorted(".".join(("burstwatch", *folder.parts)) for folder in folders)


def test_scan_loads_nothing_that_it_does_not_use():
    program = "import sys, burstwatch.agent.commands.scan; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded
    assert {"paho", "onnxruntime", "tqdm", "prometheus_client", "psutil"} & set(loaded) == set()
