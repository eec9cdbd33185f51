import os
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.config
import kraftpack
import kraftpack.dask
import pytest
from distributed import Client, LocalCluster
from kraftpack import Archive, _native
from trees import describe, kpk, noise, plant, spoil

SMALL_SHARES = 100_000


@pytest.fixture(scope="module")
def client(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Client]:
    start: Any = LocalCluster
    cluster = start(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Without a dashboard the scheduler still serves its health, on port 8787 unless told.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    )
    # On a busy machine a killed worker may take long to return, and the cluster would give it up.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"})
    with patience, cluster, cluster.get_client() as connected:
        yield connected


@pytest.fixture
def parts(client: Client) -> str:
    """The name of an archive of the folder `in`, merged from many parts."""
    plant(Path("in"))
    kraftpack.dask.create(client, "a.kpk", "in", share_size=SMALL_SHARES)
    return "a.kpk"


def test_a_tree_makes_the_round_trip(client: Client, parts: str) -> None:
    kpk("create", "local.kpk", "in")
    names = Archive(parts).namelist()
    assert sorted(names) == sorted(Archive("local.kpk").namelist())
    assert all(os.path.dirname(name) in ("", *names[:place]) for place, name in enumerate(names))
    kpk("extract", parts, "-C", "by-command")
    assert describe("by-command/in") == describe("in")

    local = Archive(parts).verify()
    assert kraftpack.dask.verify(client, parts) == local
    assert kraftpack.dask.extract(client, parts, "out") == local
    assert describe("out/in") == describe("in")
    assert os.stat("out").st_mode == os.stat("by-command").st_mode
    assert sorted(os.listdir()) == ["a.kpk", "by-command", "in", "local.kpk", "out"]


def test_hard_links_reach_across_shares(client: Client) -> None:
    os.mkdir("in")
    Path("in/a").write_bytes(noise(1, 1000))
    Path("in/hole").touch()
    for number in range(66_000):
        os.link("in/a" if number % 2 else "in/hole", f"in/link{number}")
    kpk("create", "a.kpk", "in")
    assert len(_native.Reader("a.kpk", password=None, snapshot=None, threads=None, memory=None).shares(2)) == 2

    kraftpack.dask.extract(client, "a.kpk", "out")
    assert os.stat("out/in/a").st_nlink == os.stat("out/in/hole").st_nlink == 33_001


def test_roots_may_overlap_and_the_archive_lie_among_them(client: Client) -> None:
    plant(Path("in"))
    expected = len(describe("in")) - 1
    report = kraftpack.dask.create(client, "in/a.kpk", ["folder1", ".", "./empty"], base="in", share_size=SMALL_SHARES)
    assert report.entries == expected

    with pytest.raises(ValueError, match="to be replaced"):
        kraftpack.dask.create(client, "in/a.kpk", "in", overwrite=True)


def test_a_root_that_a_link_hides_is_named(client: Client) -> None:
    plant(Path("in"))
    Path("in/way").symlink_to("folder1")
    with pytest.raises(kraftpack.IncompleteError, match="way"):
        kraftpack.dask.create(client, "a.kpk", [".", "way/"], base="in", share_size=SMALL_SHARES)


def test_an_incomplete_archive_replaces_none(client: Client, parts: str) -> None:
    before = Path(parts).read_bytes()
    Path("in/way").symlink_to("folder1")
    with pytest.raises(kraftpack.IncompleteError, match="nothing was written"):
        kraftpack.dask.create(client, parts, [".", "way/"], base="in", overwrite=True)
    assert Path(parts).read_bytes() == before


def test_password_and_parity(client: Client) -> None:
    plant(Path("in"))
    kraftpack.dask.create(client, "a.kpk", "in", password="sesame", recovery=10, share_size=500_000)
    with pytest.raises(kraftpack.PasswordError):
        kraftpack.dask.verify(client, "a.kpk")
    kraftpack.dask.extract(client, "a.kpk", "out", password="sesame")
    assert describe("out/in") == describe("in")

    data = bytearray(Path("a.kpk").read_bytes())
    data[-1000] ^= 1
    Path("a.kpk").write_bytes(data)
    with pytest.raises(kraftpack.DamagedError, match="parity"):
        kraftpack.dask.verify(client, "a.kpk", password="sesame")


def test_damage_is_found_and_costs_only_its_files(client: Client, parts: str) -> None:
    spoil(parts, noise(5, 50_000))
    with pytest.raises(kraftpack.DamagedError, match="noise5"):
        kraftpack.dask.verify(client, parts)
    with pytest.raises(kraftpack.DamagedError, match="noise5"):
        kraftpack.dask.extract(client, parts, "out")
    assert not os.path.exists("out/in/folder1/noise5")
    assert describe("out/in/folder0") == describe("in/folder0")


def test_damage_to_an_older_snapshot_is_found(client: Client, parts: str) -> None:
    for name in os.listdir("in/folder1"):
        Path("in/folder1", name).unlink()
    kpk("add", parts, "in")
    spoil(parts, noise(5, 50_000))
    with pytest.raises(kraftpack.DamagedError, match="another snapshot"):
        kraftpack.dask.verify(client, parts)


def test_a_share_notices_that_its_archive_has_changed(parts: str) -> None:
    def reader() -> _native.Reader:
        return _native.Reader(parts, password=None, snapshot=None, threads=None, memory=None)

    share = reader().shares(2)[0]
    with kraftpack.Writer(parts, "a") as writer:
        writer.writestr("new", "text")
    with pytest.raises(kraftpack.Error, match="has changed"):
        reader().verify_share(share)


def test_refusals_leave_nothing_behind(client: Client, parts: str) -> None:
    with pytest.raises(FileExistsError):
        kraftpack.dask.create(client, parts, "in")
    with pytest.raises(FileNotFoundError):
        kraftpack.dask.create(client, "b.kpk", ["in", "missing"])
    with pytest.raises(FileExistsError, match="not empty"):
        kraftpack.dask.extract(client, parts, "in")
    assert sorted(os.listdir()) == ["a.kpk", "in"]


def sabotage(client: Client, task_class: str, method: str, folder: str, is_fatal: bool = True) -> Path:
    """Has the third task to end leave an unfinished file in `folder`, and then kill its worker or fail.

    Returns the file that shows that it has.
    """
    marks = Path("marks").absolute()
    marks.mkdir()

    def install() -> None:
        owner = getattr(kraftpack.dask, task_class)
        original = getattr(owner, method)

        def replacement(self: object, share: object) -> object:
            result = original(self, share)
            for number in range(3):
                try:
                    (marks / str(number)).touch(exist_ok=False)
                except FileExistsError:
                    continue
                if number < 2:
                    break
                if folder:
                    Path(getattr(self, folder), f".kpk-{os.getpid()}-999.tmp").write_text("unfinished")
                if is_fatal:
                    os.kill(os.getpid(), signal.SIGKILL)
                raise ZeroDivisionError
            return result

        setattr(owner, method, replacement)

    untyped: Any = client
    untyped.wait_for_workers(2, timeout=200)
    untyped.run(install)
    return marks / "2"


def test_create_survives_a_killed_worker(client: Client) -> None:
    plant(Path("in"))
    mark = sabotage(client, "_Packer", "pack", "folder")
    kraftpack.dask.create(client, "a.kpk", "in", share_size=SMALL_SHARES)
    assert mark.exists()
    assert sorted(os.listdir()) == ["a.kpk", "in", "marks"]
    Archive("a.kpk").extractall("out")
    assert describe("out/in") == describe("in")


def test_a_task_that_fails_leaves_no_archive(client: Client) -> None:
    plant(Path("in"))
    sabotage(client, "_Packer", "pack", "folder", is_fatal=False)
    with pytest.raises(ZeroDivisionError):
        kraftpack.dask.create(client, "a.kpk", "in", share_size=SMALL_SHARES)
    assert sorted(os.listdir()) == ["in", "marks"]


def test_verify_survives_a_killed_worker(client: Client, parts: str) -> None:
    mark = sabotage(client, "_Source", "verify", "")
    assert kraftpack.dask.verify(client, parts) == Archive(parts).verify()
    assert mark.exists()


def test_extract_survives_a_killed_worker(client: Client) -> None:
    plant(Path("in"))
    Path("in/.kpk-1-1.tmp").write_text("an entry that looks like a leftover")
    kraftpack.dask.create(client, "a.kpk", "in", share_size=SMALL_SHARES)

    mark = sabotage(client, "_Extractor", "extract", "destination")
    kraftpack.dask.extract(client, "a.kpk", "out")
    assert mark.exists()
    assert os.listdir("out") == ["in"]
    assert describe("out/in") == describe("in")
