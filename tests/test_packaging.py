"""What an editable install would hide, and the shape of the source."""

import ast
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from support import ROOT


def test_every_package_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [".".join(["gcm", *path.parent.relative_to(ROOT).parts]) for path in sources()]
    assert set(listed) == set(found)


def sources():
    return [path for top in ("conf", "models", "runner") for path in (ROOT / top).rglob("*.py")]


def test_no_folder_is_crowded():
    assert max(Counter(path.parent for path in sources()).values()) <= 16  # with its __init__


def test_no_imports_form_a_circle_late_ones_included():
    names = {path: ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in sources()}
    modules = {f"gcm.{name.removesuffix('.__init__')}": path for path, name in names.items()}
    needs = {module: set() for module in modules}
    for module, path in modules.items():
        package = f"gcm.{names[path]}".rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                wanted = (f"{base}.{alias.name}" for alias in node.names)
                needs[module] |= {name if name in modules else base for name in wanted}
    assert "gcm.runner.compiler.translator.build" in needs["gcm.runner.compiler.loader"]
    TopologicalSorter(needs).prepare()
