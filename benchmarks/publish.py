"""Where the public instances are, and how a measured table gets into the docs."""

from __future__ import annotations

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("DISCOPT_DATA", ROOT.parent / "shared" / "data"))
DOCS = ROOT / "docs"
PAGES = DOCS / "benchmarks.md", DOCS / "measurements.md"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{os.cpu_count()} cores of {found[1] if found else platform.machine()}"


def publish(section: str, markdown: str, write: bool) -> None:
    """Print a result; with `write`, also put it between a page's markers for `section`."""
    print(markdown)
    if not write:
        return
    command = " ".join(["python", *sys.orig_argv[1:]])
    opening, closing = f"<!-- {section} -->", f"<!-- /{section} -->"
    page = next((page for page in PAGES if opening in page.read_text()), None)
    if page is None:
        raise SystemExit(f"No page has the marker {opening}")
    before, _, rest = page.read_text().partition(opening)
    body = f"{opening}\n{markdown}\n\n`{command}`, on {hardware()}.\n{closing}"
    page.write_text(before + body + rest.partition(closing)[2])


def run_sections(description: str, sections: dict[str, Callable[[], str]]) -> None:
    """The command line of a benchmark whose parts each make one section of a page."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}; default all"
    )
    parser.add_argument("--write", action="store_true", help="put the tables into the docs")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {', '.join(unknown)}")
    for section in options.sections or sections:
        publish(section, sections[section](), options.write)
