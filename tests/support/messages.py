"""Every message that the source marks for translation."""

import ast
import re

from tests.support.needs import ROOT

IN_TEMPLATE = re.compile(r"""\b_\(\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')""")


def messages_in(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return [ast.literal_eval(literal) for literal in IN_TEMPLATE.findall(text)]
    return [template for _id, template in stored_messages_in(path)] + [
        node.args[0].value
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("_", "N_")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def stored_messages_in(path):
    """The id and the template of each `Message`."""
    calls = ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if path.suffix == ".py" else ()
    return [
        (node.args[0].value, node.args[1].value)
        for node in calls
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Message"
    ]


def source_files(folder=ROOT / "drivetest"):
    return sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".j2", ".html"))
