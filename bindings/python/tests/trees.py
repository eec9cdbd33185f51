"""Folders to archive, and ways to compare and to spoil the results."""

import os
import random
import stat
import subprocess
import sysconfig
from pathlib import Path

TABLE = b"n,square\n" + b"".join(b"%d,%d\n" % (n, n * n) for n in range(20_000))
ODD_NAME = os.fsdecode(b"caf\xe9 [1]*")


def noise(seed: int, size: int) -> bytes:
    return random.Random(seed).randbytes(size)


def plant(top: Path) -> None:
    for number in range(12):
        folder = top / f"folder{number // 4}"
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"noise{number}").write_bytes(noise(number, 50_000))

    (top / "table.csv").write_bytes(TABLE)
    (top / "empty").touch()
    (top / ODD_NAME).write_text("odd")
    (top / "void").mkdir()
    (top / "link").symlink_to("table.csv")
    os.mkfifo(top / "pipe")
    os.link(top / "folder0/noise0", top / "folder2/twin")
    os.link(top / "folder0/noise0", top / "zwilling")
    for number, mode in enumerate([0o700, 0o750, 0o555]):
        os.chmod(top / f"folder{number}", mode)
        os.utime(top / f"folder{number}", ns=(0, 10**18 + number))


def describe(top: str) -> dict[str, object]:
    """All that an archive should keep of the files under `top`."""
    found: dict[str, object] = {}
    for path in [Path(top), *Path(top).rglob("*")]:
        state = path.lstat()
        body: object = None
        if stat.S_ISREG(state.st_mode):
            body = (path.read_bytes(), state.st_nlink)
        elif stat.S_ISLNK(state.st_mode):
            body = os.readlink(path)
        found[str(path.relative_to(top))] = (state.st_mode, state.st_mtime_ns, body)
    return found


def spoil(archive: str, content: bytes) -> None:
    """Flips a bit where the archive has the middle of `content`, which must be stored as it is."""
    data = bytearray(Path(archive).read_bytes())
    middle = len(content) // 2
    data[data.index(content[middle : middle + 16])] ^= 1
    Path(archive).write_bytes(data)


def kpk(*arguments: str) -> bytes:
    """Runs the command that came with the wheel."""
    return subprocess.run([Path(sysconfig.get_path("scripts"), "kpk"), *arguments], stdout=subprocess.PIPE, check=True).stdout
