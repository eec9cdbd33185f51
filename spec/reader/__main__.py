"""usage: python3 spec/reader ARCHIVE DIR
       python3 spec/reader --notes | --stamps | --index ARCHIVE

Extracts the newest snapshot of a kraftpack archive, or lists its notes, its stamps or the archive's index. This
reader follows the specification and nothing else, and is meant to be read beside it.

Exit status: 0 all done, 1 some entries were skipped, 2 could not do the job, 3 the archive is damaged.
"""

import sys

from catalog import read_catalog
from container import Archive
from errors import Damaged, Unsupported, must
from extraction import Extraction
from index import read_index
from stamps import check_bounds, newest_notes, read_stamps


def report(message: str) -> None:
    print(f"reader: {message}", file=sys.stderr)


def extract(path: str, destination: str) -> int:
    with open(path, "rb") as file:
        archive = Archive(file)
        notes = newest_notes(archive)
        entries = []
        for offset in archive.catalogs:
            catalog = read_catalog(archive.payload(offset, "C"), offset)
            check_bounds(notes, offset, catalog)
            entries += catalog
        extraction = Extraction(archive, destination, report)
        extraction.extract(entries)
    must(not archive.trouble, f"{archive.trouble}; the last snapshot before that was extracted")
    return 1 if extraction.skipped else 0


def list_stamps(path: str) -> int:
    with open(path, "rb") as file:
        archive = Archive(file)
        for catalog, offset in newest_notes(archive).stamps.items():
            entries = read_catalog(archive.payload(catalog, "C"), catalog)
            for stamp in read_stamps(archive.payload(offset, "s"), entries):
                print(f"{stamp.inode} {stamp.seconds}.{stamp.nanoseconds:09} {stamp.name.decode(errors='replace')!a}")
    return 0


def list_notes(path: str) -> int:
    with open(path, "rb") as file:
        notes = newest_notes(Archive(file))
    label = None if notes.label is None else notes.label.decode(errors="replace")
    print(f"time {notes.time}, label {label!a}, links followed {notes.links_followed}")
    return 0


def list_index(path: str) -> int:
    with open(path, "rb") as file:
        archive = Archive(file)
        for offset, kind in archive.kinds.items():
            if kind == "i":
                for chunk in read_index(archive.payload(offset, "i"), offset):
                    print(f"{chunk.block} {chunk.start} {chunk.length} {chunk.digest.hex()}")
    return 0


LISTINGS = {"--notes": list_notes, "--stamps": list_stamps, "--index": list_index}


def main(arguments: list[str]) -> int:
    if arguments in (["-h"], ["--help"]):
        print(__doc__, end="")
        return 0
    if len(arguments) != 2:
        report("usage: python3 spec/reader ARCHIVE DIR")
        return 2
    try:
        if arguments[0] in LISTINGS:
            return LISTINGS[arguments[0]](arguments[1])
        return extract(*arguments)
    except Damaged as damage:
        report(f"damaged: {damage}")
        return 3
    except (Unsupported, OSError, MemoryError) as why:
        report(str(why) or "out of memory")
        return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
