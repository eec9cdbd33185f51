"""How a job went, and the exceptions and warnings that keep anything amiss from passing unseen."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

Severity: TypeAlias = Literal["info", "warning", "incomplete", "damage"]

RISING_SEVERITIES: tuple[Severity, ...] = ("info", "warning", "incomplete", "damage")
KEPT_NOTICES = 10_000
NOTICES_IN_MESSAGE = 5


@dataclass(frozen=True)
class Notice:
    """Something that happened to one file, and did not stop the job."""

    severity: Severity
    path: str
    message: str

    def __str__(self) -> str:
        return f"{self.path!r}: {self.message}"


@dataclass(frozen=True)
class Report:
    """The entries done, the sum of their sizes, the bytes of archive, and the first 10,000 notices."""

    entries: int
    bytes: int
    archive_bytes: int
    severity: Severity
    notices: list[Notice]


class Error(Exception):
    """A job could not be done. If it ran to its end all the same, `report` tells what was done."""

    report: Report | None = None


class DamagedError(Error):
    """The archive fails a checksum, or breaks a rule of the format."""


class IncompleteError(Error):
    """The job is done, but for entries that were skipped, changed meanwhile, or differ."""


class PasswordError(Error):
    """The archive needs a password, or another one."""


class ArchiveWarning(UserWarning):
    """Nothing failed, but something was passed over or given up."""


def checked(report: Report, stacklevel: int = 3, outcome: str = "") -> Report:
    """Returns `report` if its job is complete, or raises with its `outcome`. Warnings go to the caller's caller."""
    for notice in report.notices:
        if notice.severity == "warning":
            warnings.warn(str(notice), ArchiveWarning, stacklevel=stacklevel)
    if report.severity == "info":
        return report

    faults = [notice for notice in report.notices if notice.severity in ("incomplete", "damage")]
    lines = [str(notice) for notice in faults[:NOTICES_IN_MESSAGE]]
    if len(faults) > NOTICES_IN_MESSAGE:
        lines.append("more are in this exception's report.notices")
    message = "; ".join(lines) or "some entries are affected, beyond the notices that a report keeps"
    if outcome:
        message += f"; {outcome}"

    error = DamagedError(message) if report.severity == "damage" else IncompleteError(message)
    error.report = report
    raise error


def combined(reports: Sequence[Report], totals: Report | None = None) -> Report:
    """One report for the shares of a job. Its figures are their sums, unless `totals` has them."""
    notices = dict.fromkeys(notice for report in reports for notice in report.notices)
    counted = [totals] if totals else reports
    return Report(
        entries=sum(report.entries for report in counted),
        bytes=sum(report.bytes for report in counted),
        archive_bytes=max(report.archive_bytes for report in counted),
        severity=max((report.severity for report in reports), key=RISING_SEVERITIES.index),
        notices=list(notices)[:KEPT_NOTICES],
    )
