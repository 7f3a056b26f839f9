"""Rules of the architecture that the import contracts cannot see."""

import ast
from collections import Counter

from drivetest.procedures import PROCEDURES
from tests.support.needs import ROOT

PACKAGE = ROOT / "drivetest"
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def names_a_procedure(node):
    names = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
    return "procedure" in ast.unparse(node) and names & PROCEDURES.keys()


def test_only_the_procedures_and_the_surveys_model_ask_for_a_procedures_name():
    asking = [
        f"{name}:{node.lineno}"
        for name, tree in TREES.items()
        if not name.startswith("procedures/") and name != "survey/model.py"
        for node in ast.walk(tree)
        if isinstance(node, ast.Compare | ast.Match) and names_a_procedure(node)
    ]
    assert asking == []


def test_nothing_is_imported_by_a_built_string():
    built = [
        f"{name}:{node.lineno}"
        for name, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module")
        if not isinstance(node.args[0], ast.Constant)
    ]
    assert built == []


def test_a_class_name_has_one_meaning():
    classes = [node for tree in TREES.values() for node in tree.body if type(node) is ast.ClassDef]
    counts = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in counts.items() if count > 1] == []
