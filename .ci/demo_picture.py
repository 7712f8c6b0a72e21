#!/usr/bin/env python3
"""Draws what `chipwire demo` prints as docs/demo.svg. With --check, fails if that is out of date."""

import re
import subprocess
import sys
from html import escape
from pathlib import Path

PICTURE = Path(__file__).resolve().parent.parent / "docs/demo.svg"
MARGIN, LINE, CHARACTER = 16, 18, 8


def colour(line: str) -> str:
    if line.startswith("$"):
        return "#7ee787"
    return "#79c0ff" if line[:1].isdigit() else "#e6edf3"


def draw(lines: list[str]) -> str:
    width = 2 * MARGIN + CHARACTER * max(map(len, lines))
    height = 2 * MARGIN + LINE * len(lines)
    rows = "".join(
        f'<text x="{MARGIN}" y="{MARGIN + 13 + LINE * row}" fill="{colour(line)}"'
        f' xml:space="preserve">{escape(line)}</text>\n'
        for row, line in enumerate(lines)
        if line
    )
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}"'
        f' viewBox="0 0 {width} {height}" font-family="Menlo, Consolas, monospace" font-size="13">\n'
        "<title>The output of chipwire demo</title>\n"
        f'<rect width="{width}" height="{height}" rx="6" fill="#0d1117"/>\n{rows}</svg>\n'
    )


def without_tacs(picture: str) -> str:
    """TACs cover the time of day, so they differ from run to run."""
    return re.sub(r"TAC [0-9A-F]{8}", "TAC", picture)


def main() -> int:
    output = subprocess.check_output(["chipwire", "demo"], stderr=subprocess.STDOUT, text=True)
    picture = draw(["$ chipwire demo", *output.splitlines()])
    if "--check" not in sys.argv:
        PICTURE.write_text(picture)
    elif without_tacs(PICTURE.read_text()) != without_tacs(picture):
        print("docs/demo.svg is out of date: run .ci/demo_picture.py with chipwire on PATH")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
