import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.slow
def test_every_quoted_message_is_one_that_the_program_has():
    page = (ROOT / "docs/guides/troubleshooting.md").read_text("utf-8")
    quoted = re.findall(r"^\| `([^`]+)`", page, re.M)
    trees = (ast.parse(file.read_bytes()) for file in (ROOT / "src").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    texts = "\n".join(node.value for node in nodes if isinstance(node.value, str))
    assert len(quoted) > 15
    assert [words for words in quoted if words not in texts] == []
