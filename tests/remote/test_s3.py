"""Reading from and writing to moto's S3."""

import signal
import threading
import time

import pytest
import servers
from servers import DROP, LOSE

LARGE = 20_000_000


def is_part(request):
    return request.method == "PUT" and "partNumber" in request.path


@pytest.mark.parametrize("size", [1000, LARGE])
def test_snapshots_go_into_new_volumes_that_joined_are_the_archive(sh, s3, size):
    sh.noise("in/first", size)
    sh.run("kpk c $U/a.kpk in --fast --verify; cp -a in then")
    first = s3.ask("/a.kpk")
    sh.noise("in/second", size)
    sh.run("kpk add $U/a.kpk in --fast --verify")

    assert s3.ask("/a.kpk") == first
    assert s3.names()[:2] == ["a.kpk", "a.kpk.002"]
    (sh.folder / "joined.kpk").write_bytes(b"".join(s3.ask(f"/{key}") for key in s3.names()))
    sh.run("kpk t joined.kpk --against .; kpk x $U/a.kpk -C new; diff -r in new/in")
    sh.run("kpk x $U/a.kpk --snapshot 1 -C old; diff -r then old/in")
    assert s3.open_uploads() == []


def test_volumes_other_formats_and_a_first_backup_are_written(sh, s3):
    sh.run("kpk c $U/v.kpk in --volume-size 1M; kpk c $U/'a b.zip' in")
    sh.run("KPK_PASSWORD=x kpk add $U/d/b.kpk in --encrypt; kpk convert $U/v.kpk.001 $U/c.kpk")
    assert s3.names() == ["a b.zip", "c.kpk", "d/b.kpk", "v.kpk.001", "v.kpk.002", "v.kpk.003", "v.kpk.004"]
    sh.run("for name in 'a b.zip' c.kpk d/b.kpk v.kpk; do KPK_PASSWORD=x kpk t \"$U/$name\" --against .; done")


def test_an_archive_is_replaced_only_by_force_and_then_with_all_its_volumes(sh, s3):
    sh.run("kpk c $U/a.kpk in/1; kpk add $U/a.kpk in/2")
    assert "exists already" in sh.run("kpk c $U/a.kpk in", status=2)
    assert "had 2 snapshots" in sh.run("kpk c -f $U/a.kpk in/3")
    assert s3.names() == ["a.kpk"]
    assert sh.run("kpk l --names $U/a.kpk") == "in/3\n"


def test_a_listing_takes_four_requests_at_most(sh, s3):
    sh.run("kpk c $U/a.kpk in")
    s3.proxy.requests.clear()
    sh.run("kpk l $U/a.kpk")
    assert len(s3.proxy.requests) <= 4


@pytest.mark.parametrize("size", [1000, LARGE])
def test_of_two_writers_one_wins(sh, s3, size):
    sh.noise("a", size)
    sh.noise("b", size)
    sh.run("kpk c $U/a.kpk in")
    both_are_ready = threading.Barrier(2)
    turns = threading.Semaphore()

    def hold(request):
        if "if-none-match" in request.headers:
            both_are_ready.wait(60)
            if not turns.acquire(blocking=False):
                time.sleep(1)

    s3.proxy.rule = hold
    writers = {name: sh.start(f"kpk add $U/a.kpk {name} --fast") for name in "ab"}
    outputs = {name: writer.communicate()[1] for name, writer in writers.items()}
    (winner,) = [name for name, writer in writers.items() if writer.returncode == 0]
    (loser,) = [name for name, writer in writers.items() if writer.returncode == 2]

    assert "another process" in outputs[loser]
    assert sh.run("kpk t -q $U/a.kpk; kpk diff $U/a.kpk || true") == f"added     {winner}\n"
    assert s3.open_uploads() == []


@pytest.mark.parametrize("lost", ["PUT /a.kpk.002", "POST /a.kpk.003?uploadId"])
def test_a_request_whose_answer_is_lost_counts_once(sh, s3, lost):
    method, path = lost.split()
    sh.noise("in/large", LARGE)
    sh.run("kpk c $U/a.kpk in/1")
    s3.proxy.rule = lambda request: LOSE if request.method == method and path in request.path else None
    sh.run("KPK_TIMEOUT=1 kpk add $U/a.kpk in --fast; kpk t $U/a.kpk --against .")
    assert s3.names() == ["a.kpk", "a.kpk.002", "a.kpk.003"]


def test_an_add_fails_if_the_archive_is_replaced_meanwhile(sh, s3):
    sh.run("kpk c $U/a.kpk in/1")

    def replace(request):
        if "if-none-match" in request.headers:
            s3.proxy.rule = lambda _: None
            sh.run("kpk c -f $U/a.kpk in/2")

    s3.proxy.rule = replace
    assert "has changed" in sh.run("kpk add $U/a.kpk in", status=2)
    assert s3.names() == ["a.kpk"]


def test_objects_that_only_have_such_names_are_never_removed(sh, s3):
    s3.ask("/d.001", "PUT", b"part of something else")
    assert "move it away" in sh.run("kpk c -f $U/d in", status=2)
    assert s3.names() == ["d.001"]


@pytest.mark.parametrize("fault", [503, DROP])
def test_a_part_is_sent_again(sh, s3, fault):
    sh.noise("in/large", LARGE)
    faults = [fault, None, fault]
    s3.proxy.rule = lambda request: faults.pop() if faults and is_part(request) else None
    sh.run("kpk c $U/a.kpk in --fast; kpk t $U/a.kpk --against .")
    assert faults == []


@pytest.mark.parametrize("command", ["c -f", "add"])
@pytest.mark.parametrize("step", ["partNumber=2", "complete"])
def test_a_failed_upload_is_aborted_and_leaves_the_archive_as_it_was(sh, s3, command, step):
    def fails(request):
        if step == "complete":
            return request.method == "POST" and "uploadId" in request.path
        return step in request.path

    sh.run("kpk c $U/a.kpk in")
    before = s3.ask("/a.kpk")
    sh.noise("in/large", LARGE)
    s3.proxy.rule = lambda request: 400 if fails(request) else None

    assert "secret" not in sh.run(f"kpk {command} $U/a.kpk in --fast", status=2)
    assert (s3.names(), s3.open_uploads(), s3.ask("/a.kpk")) == (["a.kpk"], [], before)


def test_an_interrupted_upload_is_aborted(sh, s3):
    sh.noise("in/large", LARGE)
    is_uploading = threading.Event()

    def hold(request):
        if is_part(request):
            is_uploading.set()
            return servers.STALL

    s3.proxy.rule = hold
    writer = sh.start("exec kpk c $U/a.kpk in --fast")
    assert is_uploading.wait(60)
    writer.send_signal(signal.SIGTERM)
    writer.communicate(timeout=20)
    assert (s3.names(), s3.open_uploads()) == ([], [])


def test_a_bucket_that_may_not_be_listed_is_read_all_the_same(sh, s3):
    sh.run("kpk c $U/a.kpk in/1; kpk add $U/a.kpk in")
    s3.proxy.rule = lambda request: 403 if "list-type" in request.path else None
    sh.run("kpk x $U/a.kpk -C out; diff -r in out/in")


@pytest.mark.parametrize("scheme", ["s3", "gs", "az"])
def test_without_credentials_requests_go_unsigned_and_no_metadata_is_asked_for(sh, moto, scheme):
    with servers.proxy(moto) as store, servers.proxy(moto) as metadata:
        store.rule = metadata.rule = lambda _: 403
        host = metadata.url.removeprefix("http://")
        sh.env |= {"AWS_ENDPOINT_URL": store.url, "AWS_METADATA_ENDPOINT": metadata.url,
                   "GOOGLE_BASE_URL": store.url, "GCE_METADATA_HOST": host, "GCE_METADATA_IP": host,
                   "AZURE_STORAGE_ENDPOINT": store.url, "AZURE_STORAGE_ACCOUNT_NAME": "test",
                   "AZURE_MSI_ENDPOINT": metadata.url}

        for command in [f"l {scheme}://bucket/a.kpk", f"c {scheme}://bucket/a.kpk in"]:
            assert "no credentials" in sh.run(f"kpk {command}", status=2)
        assert store.requests
        assert not any("authorization" in request.headers for request in store.requests)
        assert metadata.requests == []
