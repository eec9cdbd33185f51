"""Read and write kraftpack archives, much as `zipfile` does zip files.

    with kraftpack.Writer("project.kpk") as writer:
        writer.write("project")

    with kraftpack.Archive("project.kpk") as archive:
        print(archive.read("project/README.md"))

`kraftpack.fsspec` has a file system for pandas and its kin, and `kraftpack.dask` works on a cluster.
"""

from ._archive import Archive
from ._native import Entry
from ._reports import ArchiveWarning, DamagedError, Error, IncompleteError, Notice, PasswordError, Report
from ._writer import Writer, merge

__all__ = [
    "Archive",
    "ArchiveWarning",
    "DamagedError",
    "Entry",
    "Error",
    "IncompleteError",
    "Notice",
    "PasswordError",
    "Report",
    "Writer",
    "merge",
]
