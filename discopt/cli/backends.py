"""``discopt backends``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from discopt.backends import registry
from discopt.backends.survey import Availability, survey
from discopt.cli.process import ANSWER, NO_ANSWER, say, say_json
from discopt.report.summary import aligned

_STYLES = {"passed": "green", "failed": "bold red", "skipped": "dim"}


def run(options: Namespace) -> int:
    found = survey()
    if not options.json:
        _show(found)
    reports = [
        asdict(row) | (_check(row, quiet=options.json) if options.check and row.usable else {})
        for row in found
    ]
    timed = _time([row for row in found if row.usable], quiet=options.json) if options.time else {}
    if options.json:
        say_json({"backends": reports, **timed})
    failed = any(check["status"] == "failed" for report in reports for check in report.get("checks", ()))
    return NO_ANSWER if failed or any(timing["error"] for timing in timed.get("timings", ())) else ANSWER


def _show(found: list[Availability]) -> None:
    rows = [(row.name, row.device or "-", "yes" if row.usable else "no", _detail(row)) for row in found]
    header, *lines = aligned([("backend", "device", "usable", ""), *rows])
    say(header, "bold")
    for row, line in zip(found, lines, strict=True):
        say(line, "green" if row.usable else None)


def _detail(row: Availability) -> str:
    if row.usable:
        return "runs " + ", ".join(("linear", "quadratic", *row.capabilities))
    reason = " ".join(row.reason.split())
    return reason if row.install is None or row.install in reason else f"{reason} Run: {row.install}"


def _time(usable: list[Availability], quiet: bool) -> dict[str, Any]:
    """As Markdown, a line at a time, so that a crash leaves what came before it."""
    from discopt.cli import speed
    from discopt.cli.versions import versions

    def tell(line: str) -> None:
        if not quiet:
            say(line)

    def row(cells: Iterable[str]) -> None:
        tell(f"| {' | '.join(cells)} |")

    machine, timings = versions(usable), []
    tell("\n" + "".join(f"- {name}: {version}\n" for name, version in machine.items()))
    row(speed.HEADER)
    row(["---"] * len(speed.HEADER))
    for timing in speed.timings(usable):
        timings.append(asdict(timing))
        row(timing.cells())
    tell(f"\n{speed.LEGEND}")
    return {"versions": machine, "timings": timings}


def _check(row: Availability, quiet: bool) -> dict[str, Any]:
    from discopt import testing

    def tell(line: str, style: str | None = None) -> None:
        if not quiet:
            say(line, style)

    tell(f"\n{row.name} on {row.device}", "bold")
    backend = registry.create(row.name, row.device)
    outcomes = []
    for outcome in testing.run_checks(backend):
        outcomes.append(outcome)
        detail = f": {outcome.detail}" if outcome.detail else ""
        tell(f"  {outcome.status:<8} {outcome.name}{detail}", _STYLES[outcome.status])
    rates = [] if any(outcome.status == "failed" for outcome in outcomes) else testing.benchmark(backend)
    for rate in rates:
        millions = rate.updates_per_second / 1e6
        tell(f"  {rate.job}: {millions:,.1f} million updates a second, {rate.agents} agents")
    return {"checks": list(map(asdict, outcomes)), "rates": list(map(asdict, rates))}
