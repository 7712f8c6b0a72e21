#!/usr/bin/env python3
"""Usage: limits.py CHIPWIRE

Tries each limit of a release build: at a tenth of it, at it and past it. The caps on memory and
processor time are far above what linear growth needs, and far below what quadratic growth would.
"""

import os
import socket
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

MIB = 1 << 20
MEMORY_CAP = 1536 * MIB
SECONDS_CAP = 120
FIXTURES = Path(__file__).resolve().parent.parent / "testkit/fixtures"
KEY = "00112233445566778899AABBCCDDEEFF"

# What is tried, the arguments, the exit code, and what the output must hold.
Case = tuple[str, str, int, str]


def fill(name: str, head: str, line: str, size: int) -> None:
    with open(name, "w") as file:
        file.write(head)
        lines, count = line * 4096, (size - len(head)) // len(line)
        file.writelines([lines] * (count // 4096) + [line * (count % 4096)])


def whole_files() -> Iterator[Case]:
    block = f"-r emu: purse purchase --amount 1 --card-key {KEY} --block-list input"
    for kind, line, arguments, code, text in [
        ("script", "00A40400\n", "run --check input", 0, ""),
        ("trace", "> 00A40400\n< 9000\n", "-r replay:input apdu 00A40400", 0, "9000"),
        ("block list", "00012001081700000001\n", block, 1, "no purse"),
    ]:
        for label, size in [("a tenth", 64 * MIB // 10), ("64 MiB", 64 * MIB)]:
            fill("input", "", line, size)
            yield f"{kind}, {label}", arguments, code, text
        fill("input", "", line, 65 * MIB)
        yield f"{kind}, past it", arguments, 2, "64 MiB"
        yield f"{kind}, endless", arguments.replace("input", "/dev/zero"), 2, "64 MiB"

    fill("input", "chipwire card\n", "x", 65 * MIB)
    yield "card image, past it", "-r emu:input apdu 00A40400", 2, "64 MiB"


def cardholders() -> Iterator[Case]:
    yield "a scheme", "issue init scheme.toml", 0, ""
    secrets = (
        f"--key-card-pin 111111 --initial-pin 111111 --transport-key {KEY} --factory-key {KEY}"
    )
    issue = f"issue user-cards input -r emu: --scheme scheme.toml --key-card emu: {secrets}"
    for label, size, text in [
        ("a tenth", 800_000, "not checked"),
        ("at it", 8_000_000, "not checked"),
    ]:
        fill("input", "number\n", "1\n", size)
        yield f"cardholder cells, {label}", issue, 2, text
    fill("input", "number\n", "1\n", 64 * MIB)
    yield "cardholder cells, past it", issue, 2, "4000000 cells"


def archives() -> Iterator[Case]:
    for label, size, code, text in [
        ("a tenth", 1, 0, "A011"),
        ("at it", 15, 0, "A011"),
        ("past it", 200, 2, "16 MiB"),
    ]:
        Path("input.cap").write_bytes((FIXTURES / "acosj_sample.cap").read_bytes())
        with zipfile.ZipFile("input.cap", "a", zipfile.ZIP_DEFLATED) as archive:
            for number in range(size):
                archive.writestr(f"pApp/Padding{number}.class", bytes(MIB))
        yield f"CAP archive, {label}", "cap info input.cap", code, text


def responses() -> Iterator[Case]:
    for label, size, rounds, code, text in [
        ("a tenth", 256, 400, 0, "9000"),
        ("1 MiB", 256, 4096, 0, "9000"),
        ("too long", 512, 4096, 3, "1 MiB"),
        ("too many rounds", 1, 5000, 3, "4096 rounds"),
    ]:
        more = f"< {'AB' * size}6100\n> 00C0000000\n"
        Path("input").write_text(f"> 80CA000000\n{more * rounds}< 9000\n")
        yield f"joined response, {label}", "-r replay:input apdu 80CA000000", code, text

    nested = b""
    for _ in range(10_000):
        nested = b"\x30\x82" + len(nested).to_bytes(2, "big") + nested
    Path("input").write_text(f"> 80CA000000\n< {nested.hex()}9000\n")
    yield "TLV, 10,000 deep", "--trace -r replay:input apdu 80CA000000", 0, "9000"

    with socket.create_server(("127.0.0.1", 0)) as silent:
        reader = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        yield "a card that never answers", f"-r {reader} --timeout 1 apdu 00A40400", 3, "1s"


def clearing() -> Iterator[Case]:
    clear = f"purse clear day.csv --tac-master-key {KEY}"
    yield "a sample day", f"purse sample-day day.csv --records 10 --tac-master-key {KEY}", 0, ""
    day = Path("day.csv").read_text()
    fill("day.csv", day, "1", 200 * MIB)
    yield "CSV line, 200 MiB", clear, 1, "64 KiB"
    fill("day.csv", day, "1", len(day) + 64 * 1024)
    yield "CSV line, 64 KiB", clear, 1, "line 12: serial"


def passes(binary: Path, case: Case) -> bool:
    name, arguments, code, text = case
    with tempfile.TemporaryFile() as output:
        command = [
            "prlimit",
            f"--data={MEMORY_CAP}",
            f"--cpu={SECONDS_CAP}",
            binary,
            *arguments.split(),
        ]
        child = subprocess.Popen(command, stdout=output, stderr=output)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        # Only the end is read, since a child's peak memory starts from that of this process.
        output.seek(max(0, output.seek(0, os.SEEK_END) - 4 * MIB))
        printed = output.read().decode(errors="replace")
    is_right = child.returncode == code and text in printed
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss // 1024
    print(f"{name:<34} exit {child.returncode} {seconds:6.2f} s {memory:5} MiB")
    if not is_right:
        print(f"  expected exit {code} and {text!r}, and got: {printed[-400:]}")
    return is_right


def main() -> int:
    binary = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        groups = [whole_files, cardholders, archives, responses, clearing]
        results = [passes(binary, case) for group in groups for case in group()]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
