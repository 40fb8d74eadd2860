#!/usr/bin/env python3
"""Checks that the docs' C++ snippets come from built sources, and that their links lead somewhere."""

import pathlib
import re
import sys

root = pathlib.Path(__file__).resolve().parents[2]


def code_only(text):
    return re.sub(r"\s+", "", re.sub(r"//.*", "", text))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


sources = [
    code_only(path.read_text())
    for folder in ("examples", "tests")
    for path in (root / folder).rglob("*.cpp")
]
problems = []
snippets = 0
for page in [root / "README.md", *sorted((root / "docs").glob("*.md"))]:
    text = page.read_text()
    for block in re.findall(r"```cpp\n(.*?)```", text, re.S):
        for paragraph in block.split("\n\n"):
            snippets += 1
            if not any(code_only(paragraph) in source for source in sources):
                problems.append(f"{page.name}: no source has\n{paragraph}")
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.S)
    for link in re.findall(r"\]\(([^)]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            problems.append(f"{page.name}: {link} leads nowhere")

print(*problems, f"{snippets} snippets, {len(problems)} problems", sep="\n")
sys.exit(1 if problems or snippets == 0 else 0)
