"""Imports point down the table of packages in docs/architecture.md."""

import ast

from tests.processes import ROOT

LAYERS = [
    "flows",
    *(
        f"clustering.{name}"
        for name in (
            *("cli", "flows", "stages", "report", "results", "selection", "estimators", "fitting"),
            *("features", "models", "columns", "inputs", "engine", "job", "kernels"),
        )
    ),
    "clustering",  # the modules at its top, such as errors
]


def layer(module):
    return next((i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), None)


def imported(node):
    """The modules that are imported at run time, and so not under TYPE_CHECKING."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def test_imports_point_one_way():
    graph = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): set(
            imported(ast.parse(file.read_bytes()))
        )
        for top in ("clustering", "flows")
        for file in (ROOT / top).rglob("*.py")
    }
    edges = [(module, other) for module in graph for other in graph[module] & graph.keys()]
    assert [(module, other) for module, other in edges if layer(other) < layer(module)] == []
    with_prefect = [module for module, names in graph.items() if "prefect" in str(names)]
    assert all(module.startswith(("clustering.cli", "clustering.flows")) for module in with_prefect)
