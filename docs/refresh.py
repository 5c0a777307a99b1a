"""Run the code of the manual's pages, and update the output and the pictures that they show.

    python docs/refresh.py                     # every page
    python docs/refresh.py docs/plots.md       # some pages
    python docs/refresh.py --report            # the report's picture, which needs ccx and chromium

A `text` block directly after a `python` block, or after an `araco-opt` command, gets what that
prints. A block that begins with a comment such as `# study.toml` is saved as that file. A picture
that the code saves is kept if the page shows one of that name.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "pictures"
BLOCK = re.compile(
    r"^(```python\n((?:(?!```).*\n)*)```\n)(\n```text\n(?:(?!```).*\n)*```\n)?", re.M
)

FILE = re.compile(r"^```(?:toml|text)\n(# (\S+\.\w+)\n(?:(?!```).*\n)*)```", re.M)
COMMAND = re.compile(r"^(```sh\naraco-opt (.*)\n```\n)\n```text\n(?:(?!```).*\n)*```\n", re.M)


@contextlib.contextmanager
def in_empty_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def run_commands(text: str) -> str:
    """Save a page's files in this folder, and return the page with what its commands print."""
    for content, name in FILE.findall(text):
        Path(name).write_text(content, encoding="utf-8")

    def with_output(block: re.Match[str]) -> str:
        command = [sys.executable, "-m", "araco_opt", *block[2].split()]
        printed = subprocess.check_output(command, encoding="utf-8")
        return f"{block[1]}\n```text\n{printed}```\n"

    return COMMAND.sub(with_output, text)


def refresh(page: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}

    def with_output(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        if not block[3]:
            return block[1]
        return f"{block[1]}\n```text\n{printed.getvalue()}```\n"

    with in_empty_folder():
        text = BLOCK.sub(with_output, page.read_text(encoding="utf-8"))
        text = run_commands(text)
        for picture in Path().glob("*.png"):
            if f"pictures/{picture.name}" in text:
                shutil.copy(picture, PICTURES)
    pyplot.close("all")
    page.write_text(text, encoding="utf-8")


def draw_summary() -> None:
    """Draw the first table of the benchmarks, so that its figures stand in one place."""
    page = (DOCS / "benchmarks.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[(.+?)\]\(.+?\) \| .+? \| (.+?) \| \*\*([\d.]+)\*\* \|", page, re.M)
    ratios = np.array([float(ratio) for *_, ratio in rows])
    colours = np.select([ratios > 1.05, ratios < 0.95], ["tab:blue", "tab:red"], "0.5")
    _, ax = pyplot.subplots(figsize=(8.5, 0.42 * len(rows) + 1), layout="constrained")
    labels = [f"{task}\nagainst {peer.replace('`', '')}" for task, peer, _ in rows]
    bars = ax.barh(labels, ratios - 1, left=1, color=colours, height=0.6)
    ax.bar_label(bars, [ratio for *_, ratio in rows], padding=3)
    ax.axvline(1, color="k", lw=1)
    ax.set(xscale="log", xlim=(1 / 3, 3), xlabel='"guided" ÷ the other method (above 1, we lead)')
    ax.set_xticks([0.5, 1, 2], ["0.5", "1", "2"])
    ax.minorticks_off()
    ax.tick_params(axis="y", labelsize="small")
    ax.invert_yaxis()
    ax.figure.savefig(PICTURES / "wins-and-losses.png")


def photograph_report() -> None:
    with in_empty_folder():
        shutil.copytree(DOCS.parent / "examples" / "cantilever", ".", dirs_exist_ok=True)
        for command in ("run", "report"):
            subprocess.run([sys.executable, "-m", "araco_opt", command, "study.toml"], check=True)
        flags = [
            "--headless",
            "--no-sandbox",
            "--disable-background-networking",
            "--hide-scrollbars",
        ]
        shot = ["--window-size=1150,1180", f"--screenshot={PICTURES / 'report.png'}"]
        subprocess.run(
            ["chromium", *flags, *shot, Path("report.html").resolve().as_uri()], check=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Update the manual's output and pictures.")
    parser.add_argument("pages", nargs="*", type=Path)
    parser.add_argument("--report", action="store_true", help="only take the report's picture")
    flags = parser.parse_args()
    pyplot.switch_backend("agg")
    if flags.report:
        photograph_report()
        return
    for page in flags.pages or [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        refresh(page.resolve())
    draw_summary()


if __name__ == "__main__":
    main()
