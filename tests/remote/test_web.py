"""Reading from nginx."""

import itertools
import os
import time

import pytest
from servers import CUT, DROP, HOST, STALL, nginx


@pytest.mark.parametrize("folder", ["", "/whole"])
@pytest.mark.parametrize("name, make", [
    ("a.kpk", "kpk c a.kpk in"),
    ("a.kpk", "kpk c a.kpk in --volume-size 300K"),
    ("a.kpk.001", "kpk c a.kpk in/1 --volume-size 1M; kpk add a.kpk in"),
    ("a.kpk", "kpk c a.kpk in/1; kpk add a.kpk in --volume-size 9M"),
    ("a.zip", "kpk c a.zip in"),
    ("a.tar.gz", "kpk c a.tar.gz in"),
])
def test_every_kind_of_archive_is_read_with_or_without_ranges(sh, web, folder, name, make):
    sh.run(make)
    url = f"$U{folder}/{name}"
    sh.run(f"kpk x {url} -C out; diff -r in out/in; kpk t {url}; kpk cat {url} in/7 | cmp - in/7; kpk info {url}")


def test_tls_works_with_a_certificate_that_is_trusted_and_with_no_other(sh):
    sh.run(f"""kpk c a.kpk in
               for name in ours other; do
                   openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$name -keyout $name.key \\
                       -out $name.crt -addext subjectAltName=IP:{HOST} -addext basicConstraints=critical,CA:FALSE
               done
               cat ours.key ours.crt > ours.pem""")
    with nginx(sh.folder, sh.folder / "ours.pem") as port:
        verify = f"KPK_TIMEOUT=1 kpk t https://{HOST}:{port}/a.kpk --against ."
        sh.run(f"SSL_CERT_FILE=ours.crt {verify}")
        assert "certificate" in sh.run(f"SSL_CERT_FILE=other.crt {verify}", status=2)


def test_plain_http_needs_no_certificates(sh, web):
    sh.run("kpk c a.kpk in; mkdir none; SSL_CERT_FILE=/dev/null SSL_CERT_DIR=none kpk t $U/a.kpk")


def test_a_listing_and_one_file_take_few_requests_and_few_bytes(sh, web):
    for number in range(3000):
        sh.noise(f"in/small/{number}", 50)
    sh.run("kpk c a.kpk in --fast --block-size 1M; kpk l $U/a.kpk")
    assert len(web.requests) <= 4

    web.requests.clear()
    sh.run("kpk cat $U/a.kpk in/3 | cmp - in/3")
    assert len(web.requests) <= 5
    assert sum(request.sent for request in web.requests) < 2.3 * 2**20


def test_a_server_without_ranges_gets_one_download(sh, web):
    sh.run("kpk c a.kpk in; kpk x $U/whole/a.kpk -C out; diff -r in out/in")
    assert len([it for it in web.requests if "range" not in it.headers and it.status == 200]) == 1


@pytest.mark.parametrize("fault", [500, 503, 429, DROP, CUT, STALL])
def test_a_fault_that_passes_is_overcome(sh, web, fault):
    count = itertools.count()
    web.rule = lambda _: fault if next(count) in (0, 3) else None
    sh.run("kpk c a.kpk in --block-size 1M; KPK_TIMEOUT=2 kpk x $U/a.kpk -C out; diff -r in out/in")


@pytest.mark.parametrize("fault", [500, 404, DROP, CUT, STALL])
@pytest.mark.parametrize("command", ["t $U/a.kpk", "x -C out $U/a.kpk", "x --salvage -C out $U/a.kpk", "t $U/a.zip"])
def test_a_fault_that_stays_is_status_2_and_never_damage(sh, web, fault, command):
    ends = set()

    def is_in_the_middle(request):
        """A request that takes up a broken one ends where that did."""
        start, _, end = request.headers.get("range", "=0-0").partition("=")[2].partition("-")
        if int(start) <= 2_000_000 <= int(end):
            ends.add(end)
        return end in ends

    web.rule = lambda request: fault if is_in_the_middle(request) else None
    sh.run("kpk c a.kpk in --block-size 1M; kpk c a.zip in")
    output = sh.run(f"KPK_TIMEOUT=1 kpk {command}", status=2)
    assert "damage" not in output.lower()


def test_an_archive_that_changes_while_it_is_read_is_an_error(sh, web):
    def change(request):
        if len(web.requests) == 3:
            os.utime(sh.folder / "a.kpk", (0, time.time() + 100))

    web.rule = change
    assert "has changed while it was read" in sh.run("kpk c a.kpk in; kpk t $U/a.kpk", status=2)


def test_a_missing_volume_is_named(sh, web):
    sh.run("kpk c a.kpk in --volume-size 700K; rm a.kpk.002")
    assert "a.kpk.002 is missing" in sh.run("kpk x $U/a.kpk -C out", status=3)
    sh.run("cmp in/9 out/in/9")


def test_a_volume_that_is_refused_is_no_damage_and_no_sure_end(sh, web):
    sh.run("kpk c a.kpk in --volume-size 1M; kpk c b.kpk in")
    web.rule = lambda request: 403 if ".002" in request.path else None
    assert "403" in sh.run("kpk t $U/a.kpk", status=2)
    assert "will not say" in sh.run("kpk t -q $U/b.kpk")


def test_a_url_is_sent_as_it_is_and_its_secrets_are_never_shown(sh, web):
    sh.run("kpk c a+b.kpk in; kpk add a+b.kpk in; KPK_PASSWORD=x kpk c locked.kpk in --encrypt; kpk c a.zip in; echo x > junk")
    site = web.url.replace("://", "://secretuser:secret%2Fword@")
    sh.run(f"kpk l '{site}/a%2Bb.kpk?sig=secret%2B'")
    assert web.requests[0].path == "/a%2Bb.kpk?sig=secret%2B"
    assert web.requests[0].headers["authorization"] == "Basic c2VjcmV0dXNlcjpzZWNyZXQvd29yZA=="

    commands = ["l URL", "l URL --snapshots", "l URL none --versions", "t URL", "t URL --json", "info URL",
                "info URL --json", "x URL -C out --overwrite", "cat URL none", "diff URL", "convert URL b.tar -f",
                "l URL --snapshot 9", "l URL --password-file junk", "add URL in", "c URL in", "c URL in --encrypt",
                "convert a.zip URL", "prune URL --keep-last 1", "repair URL", "analyze URL", "c b.kpk URL", "merge URL a+b.kpk", "merge -f m.kpk URL"]
    for fault, name in [(None, "a+b.kpk"), (None, "locked.kpk"), (None, "a.zip"), (None, "junk"), (None, "none"), (403, "x")]:
        web.rule = lambda _, fault=fault: fault
        url = f"'{site}/{name}?sig=secret'"
        output = sh.run("\n".join(f"kpk {command.replace('URL', url)} || true" for command in commands))
        assert name in output
        assert [line for line in output.splitlines() if "secret" in line] == []
