import ast
from pathlib import Path

import dgplace

MAY_IMPORT = {
    "cases": set(),
    "powerflow": {"cases"},
    "heuristics": {"cases", "powerflow"},
    "models": {"cases", "powerflow"},
    "proof": {"cases", "powerflow"},
    "solvers": set(),
    "checker": {"cases"},
}
for layer in ("runners", "plots", "report", "commands"):  # each may import all before it
    MAY_IMPORT[layer] = set(MAY_IMPORT)


def test_imports_run_one_way():
    root = Path(dgplace.__file__).parent
    for package, allowed in MAY_IMPORT.items():
        imported = {
            node.module.split(".")[1]
            for path in (root / package).rglob("*.py")
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dgplace.")
        }
        assert imported & set(MAY_IMPORT) <= {package, *allowed}


def test_every_public_name_exists():
    for name in dir(dgplace):
        value = getattr(dgplace, name)
        assert all(hasattr(value, member) for member in getattr(value, "__all__", ()))
