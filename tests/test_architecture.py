import ast
from pathlib import Path

import qtm

PACKAGE = Path(qtm.__file__).parent
LAYERS = {
    "numerics": 0,
    "model": 1,
    "lattice": 2,
    "bethe": 2,
    "exact": 2,
    "_methods": 3,
    "_amplitudes": 4,
    "studies": 5,
    "cli": 6,
}


def test_imports_run_one_way_and_the_three_routes_never_meet():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if own in LAYERS else ():
            if isinstance(node, ast.ImportFrom) and node.module.startswith("qtm."):
                other = node.module.split(".")[1]
                assert other == own or LAYERS[other] < LAYERS[own], f"{path} imports {node.module}"


def test_every_public_name_exists_and_is_documented():
    manual = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for module in (qtm, qtm.lattice, qtm.bethe):
        for name in module.__all__:
            assert getattr(module, name).__doc__ and name in manual, name
