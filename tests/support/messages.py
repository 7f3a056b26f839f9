"""Every message that the source marks for translation."""

import ast
import re

from tests.support.needs import ROOT

IN_TEMPLATE = re.compile(r"""\b_\(\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")


def messages_in(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return [ast.literal_eval(literal) for literal in IN_TEMPLATE.findall(text)]
    return [
        node.args[0].value
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("_", "N_")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def source_files(folder=ROOT / "drivetest"):
    return sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".j2", ".html"))
