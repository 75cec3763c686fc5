"""The claims as Markdown, with every setting in which their runs depart from the paper's."""

from collections.abc import Iterable
from pathlib import Path

from p3o_lite.errors import UsageError
from p3o_lite.experiments.catalogue import PLUS, jobs_of
from p3o_lite.experiments.claims import Claim, claims_of
from p3o_lite.experiments.job import as_text, from_text
from p3o_lite.experiments.results import Results, describe
from p3o_lite.runs.files import write_atomically

MARK = "<!-- `p3o figures` writes everything below this line. -->"
TITLE = "# The paper's claims\n\n"


def write_claims(page: Path, results: dict[str, Results]) -> None:
    """Replace what follows `MARK` in the page. A file that has no mark is somebody else's."""
    try:
        old = page.read_text(encoding="utf-8", errors="replace") if page.exists() else TITLE + MARK
        if MARK not in old:
            raise UsageError(f"{page} would be overwritten. To put the claims in it, add the line: {MARK}")
        write_atomically(page, f"{old.partition(MARK)[0]}{MARK}\n\n{generated(results)}".encode())
    except OSError as error:
        raise UsageError(f"Cannot write {page}: {error.strerror}.") from None


def generated(results: dict[str, Results]) -> str:
    parts = ["## Verdicts"]
    for name, own in results.items():
        parts += [f"### `{name}`", describe(own.profile, own.lines), claims_table(claims_of(own))]
    rows = [row for own in results.values() for row in _departures(own)]
    parts += ["## Settings that depart from the paper", _table(["Runs", "Ours (the paper's)"], rows)]
    return "\n\n".join(parts) + "\n"


def claims_table(claims: list[Claim]) -> str:
    rows = [
        [
            *(["", ""] if number else [claim.statement, f"**{claim.verdict}**"]),
            check.quantity,
            str(check.interval),
            f"{check.side} {check.threshold:g}",
            str(check.interval.seeds),
            check.outcome,
        ]
        for claim in claims
        for number, check in enumerate(claim.checks)
    ]
    return _table(["Claim", "Verdict", "Quantity", "Measured [95%]", "Claimed", "Seeds", "Shown"], rows)


def _departures(results: Results) -> list[list[str]]:
    """Lines of one problem that depart in the same way share a row."""
    published = {(job.problem, job.label): job for job in jobs_of([results.experiment], "paper", 1)}
    groups: dict[tuple[str, str], list[str]] = {}
    for line in results.lines:
        problem, label = line.job.problem, line.job.label
        ours, theirs = from_text(line.settings), from_text(as_text(published[problem, label].settings))
        changes = [
            f"`{name}` {ours[name]} ({theirs[name]})"
            for name in ours
            if ours[name] != theirs.get(name, ours[name])
        ]
        if changes and label != PLUS:
            groups.setdefault((problem, ", ".join(changes)), []).append(label)
    return [[f"{problem}: {', '.join(labels)}", changes] for (problem, changes), labels in groups.items()]


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])
