import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import islands

LAYERS = [
    "version", "errors", "options", "host", "compiled",
    "problem", "formats", "search", "backends", "archipelago", "regions", "steering", "experiment",
    "runner", "solving", "report", "api", "cli", "__main__", "__init__",
]  # fmt: skip


@cache
def import_statements():
    root, kinds = Path(islands.__file__).parent, ast.Import | ast.ImportFrom
    return {
        file.relative_to(root).with_suffix("").parts: [
            node for node in ast.walk(ast.parse(file.read_text("utf-8"))) if isinstance(node, kinds)
        ]
        for file in root.rglob("*.py")
    }


def imports():
    for (layer, *_), nodes in import_statements().items():
        for node in nodes:
            if isinstance(node, ast.Import):
                yield from ((layer, alias.name) for alias in node.names)
            else:
                yield layer, node.module


def test_imports_point_downward():
    ours = [(layer, name.split(".")[1]) for layer, name in imports() if name.startswith("islands.")]
    assert ours
    assert not [(user, used) for user, used in ours if LAYERS.index(used) > LAYERS.index(user)]


def test_only_the_back_ends_import_ray():
    assert {layer for layer, name in imports() if name.split(".")[0] == "ray"} == {"backends"}


def test_nothing_imports_the_public_names_from_above():
    assert not [layer for layer, name in imports() if name == "islands"]


def test_back_ends_know_nothing_of_problems_or_searches():
    used = {
        name.split(".")[1]
        for layer, name in imports()
        if layer == "backends" and "islands." in name
    }
    assert used <= {"backends", "errors", "options", "host"}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for type checking, count too."""
    graph = {}
    for parts, statements in import_statements().items():
        nodes = [node for node in statements if isinstance(node, ast.ImportFrom)]
        name = ".".join(["islands", *parts])
        graph[name] = {n.module for n in nodes} | {
            f"{n.module}.{a.name}" for n in nodes for a in n.names
        }
    assert set(graph) <= set(TopologicalSorter(graph).static_order())
