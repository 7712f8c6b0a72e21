#!/usr/bin/env python3
"""Runs the commands in the docs, and compares what they print with what the docs show.

A `console` block has commands after `$ `, each followed by its output: standard output and
standard error together. The blocks of one page share a shell and a new folder that holds the
files of testkit/fixtures. In the output, `[..]` stands for any text in a line, and a line `...`
for any lines. A command that ends in `&` is a server, which is stopped at the end of the page.

An `sh` block has commands for the root of the checkout, which build or measure. Each must be run
by a script in .ci, perhaps with more arguments. No other block may hold Rust or shell.

Links within the checkout must lead to a file and a heading, and paths in backquotes to a file.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(\w*)[^\n]*\n(.*?)^```$", re.MULTILINE | re.DOTALL)
MARK = "--- end of command ---"
DATA_BLOCKS = {"text", "csv", "toml", "json"}


def steps_of(block: str) -> list[tuple[str, str]]:
    """Each command of a `console` block, with its expected output."""
    steps = []
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        here_document = re.match(r".*<<'(\w+)'\n(?:.*\n)*?\1\n", step)
        command = here_document or re.match(r"(?:.*\\\n)*.*\n", step)
        assert command
        steps.append((command[0], step[command.end() :]))
    return steps


def matches(expected: str, found: str) -> bool:
    def pattern(line: str) -> str:
        return (
            r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("[..]"))) + "\n"
        )

    def lines(text: str) -> list[str]:
        return [line.rstrip() for line in text.rstrip().splitlines()]

    whole = "".join(map(pattern, lines(expected)))
    return re.fullmatch(whole, "".join(line + "\n" for line in lines(found))) is not None


def run(commands: list[str]) -> list[str]:
    """What each command prints, when they run one after another in a new folder."""
    pause = {True: "sleep 2\n", False: ""}
    script = "".join(f"{c}{pause[c.rstrip().endswith('&')]}echo '{MARK}'\n" for c in commands)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as output:
        shutil.copytree(ROOT / "testkit/fixtures", folder, dirs_exist_ok=True)
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            shell.wait(timeout=300)
        finally:
            stop_group(shell.pid)
        output.seek(0)
        return output.read().split(MARK + "\n")


def stop_group(leader: int) -> None:
    try:
        os.killpg(leader, signal.SIGKILL)
    except ProcessLookupError:
        pass


def dead_references(page: Path) -> list[str]:
    """The links and paths on a page that lead nowhere."""
    text, dead = BLOCK.sub("", page.read_text()), []
    for link in re.findall(r"\]\(([^):]+)\)", text):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or anchor and anchor not in anchors(target):
            dead.append(link)
    for path in re.findall(r"`([\w.-]+/[\w./-]+)`", text):
        is_ours = path.split("/")[0] not in ("..", "target") and (ROOT / path.split("/")[0]).is_dir()
        if is_ours and not (ROOT / path).exists():
            dead.append(path)
    return dead


def anchors(page: Path) -> list[str]:
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def check(page: Path, ci_scripts: str) -> tuple[int, list[str]]:
    """The number of commands on a page, and what is wrong with them."""
    steps, count = [], 0
    faults = [f"leads nowhere: {reference}" for reference in dead_references(page)]
    for language, block in BLOCK.findall(page.read_text()):
        if language == "console":
            steps += steps_of(block)
        elif language == "sh":
            commands = [line.split(" #")[0].strip() for line in block.splitlines() if line]
            count += len(commands)
            faults += [f"no script in .ci runs: {c}" for c in commands if c not in ci_scripts]
        elif language == "rust" and page.name == "README.md" and page.parent != ROOT:
            count += 1  # A crate's README is a doctest of that crate.
        elif language not in DATA_BLOCKS:
            faults.append(f"nothing runs a block marked {language!r}")
    outputs = run([command for command, _ in steps]) if steps else []
    for (command, expected), found in zip(steps, outputs + [""] * len(steps), strict=False):
        if not matches(expected, found):
            faults.append(f"$ {command}--- expected\n{expected}--- found\n{found}")
    return count + len(steps), faults


def main() -> int:
    default = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("*/README.md")]
    pages = [Path(name).resolve() for name in sys.argv[1:]] or sorted(default)
    scripts = [ROOT / ".ci/run", *ROOT.glob(".ci/**/*.sh")]
    names = [f"bash {script.relative_to(ROOT)}" for script in scripts]
    ci_scripts = "\n".join([*names, *(script.read_text() for script in scripts)])
    failed = False
    for page in pages:
        count, faults = check(page, ci_scripts)
        print(f"{page.relative_to(ROOT)}: {count} commands, {len(faults)} wrong", *faults, sep="\n")
        failed = failed or bool(faults)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
