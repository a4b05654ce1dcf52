"""A real server lets nobody else in, and reaches no file outside its folder."""

import json
import socket
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest

from seqdesign.workbench.guard import MAX_REQUEST_BYTES
from tests.pulseq.handwritten import block, trap, write
from tests.scanners.gradient_files import write_asc
from tests.workbench.drafts import SMALL, draft_of, edited

SECRET = "a_secret_word"


def answer(workbench, path, method="GET", body=None, **headers):
    with workbench.connect() as connection:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        return response.status, response.read(), response.headers


@pytest.fixture
def outside(study):
    """A folder beside the served one, whose name starts with that one's."""
    folder = study.parent / f"{study.name}_private"
    folder.mkdir(exist_ok=True)
    (folder / "other.toml").write_text(f"# {SECRET}\n{SMALL}")
    (folder / "site.toml").write_text(f'extends = "siemens_prisma"\n{SECRET} = 1\n')
    np.save(folder / "object.npy", np.ones((8, 8)))
    write(folder, [block(1000, x=trap(5))], "other.seq")
    write_asc(folder)
    return folder


@pytest.mark.parametrize("name", ["", "main.js", "plotly.js", "api/start"])
def test_a_request_without_the_whole_token_is_refused(workbench, name):
    method, body = ("POST", b"{}") if "api" in name else ("GET", None)
    token = workbench.prefix.strip("/")
    assert len(token) >= 32
    assert answer(workbench, workbench.prefix + name, method, body)[0] == 200
    for prefix in (
        "/",
        f"/{token[:-1]}/",
        f"/{token}0/",
        f"/{token.swapcase()}/",
        "/%C3%A9/",
        "//",
    ):
        status, text, _ = answer(workbench, prefix + name, method, body)
        assert status == 403
        assert token.encode() not in text


def test_a_wrong_host_is_refused(workbench):
    port = urlsplit(workbench.address).port
    assert answer(workbench, workbench.prefix, Host=f"localhost:{port}")[0] == 200
    for host in (f"other.example:{port}", f"127.0.0.1.other.example:{port}", "127.0.0.1:1", ""):
        assert answer(workbench, workbench.prefix, Host=host)[0] == 403


def test_a_wrong_origin_is_refused_and_changes_nothing(workbench, study):
    own, path = f"http://{urlsplit(workbench.address).netloc}", f"{workbench.prefix}api/save"
    body = json.dumps({"draft": draft_of(path="new.toml").model_dump(), "file_name": "new.toml"})
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{own}.other.example"):
        status, _, headers = answer(workbench, path, "POST", body, Origin=origin)
        assert status == 403
        assert "Access-Control-Allow-Origin" not in headers
    assert not (study / "new.toml").exists()
    assert answer(workbench, f"{workbench.prefix}api/start", "POST", "{}", Origin=own)[0] == 200


def test_the_page_may_load_only_itself_and_cannot_be_framed(workbench):
    _, _, headers = answer(workbench, workbench.prefix)
    rules = headers["Content-Security-Policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(rules)
    assert headers["Referrer-Policy"] == "same-origin"
    assert "Set-Cookie" not in headers


@pytest.mark.skipif(not Path("/proc/net/tcp").exists(), reason="reads Linux's table of sockets")
def test_it_listens_on_loopback_alone(workbench):
    port = f":{urlsplit(workbench.address).port:04X}"
    tables = [path for name in ("tcp", "tcp6") if (path := Path("/proc/net", name)).exists()]
    rows = [line.split() for table in tables for line in table.read_text().splitlines()]
    assert [row[1] for row in rows if row[1].endswith(port) and row[3] == "0A"] == [
        f"0100007F{port}"
    ]


@pytest.mark.parametrize(
    ("header", "status"),
    [(f"Content-Length: {MAX_REQUEST_BYTES + 1}", b"413"), ("Transfer-Encoding: chunked", b"411")],
)
def test_an_oversized_request_is_refused_before_its_body_is_sent(workbench, header, status):
    address = urlsplit(workbench.address)
    head = f"POST {address.path}api/edit HTTP/1.1\r\nHost: {address.netloc}\r\n{header}\r\n\r\n"
    with socket.create_connection((address.hostname, address.port), timeout=60) as connection:
        connection.sendall(head.encode())
        assert connection.recv(100).split()[1] == status


@pytest.mark.parametrize("body", [b"", b"[", b'{"draft": 1}', b"\xff", b"[" * 100_000])
def test_a_malformed_request_is_refused(workbench, body):
    assert answer(workbench, f"{workbench.prefix}api/edit", "POST", body)[0] == 400


@pytest.mark.parametrize(
    "name", ["../server.py", "..%2Fserver.py", "%2Fetc%2Fpasswd", "small.toml"]
)
def test_only_the_pages_own_files_are_served(workbench, study, name):
    assert answer(workbench, workbench.prefix + name)[0] == 404


def test_a_path_outside_the_folder_is_refused(workbench, study, outside):
    (study / "link").symlink_to(outside)
    for name in ("other.toml", "other.seq", "absent.toml"):
        (study / f"linked_{name}").symlink_to(outside / name)
        spellings = [f"../{outside.name}/{name}", str(outside / name), f"link/{name}"]
        for path in (*spellings, f"linked_{name}", f"link/../{outside.name}/{name}", "a\0b"):
            draft = draft_of(path=path).model_dump()
            replies = [
                *(workbench.ask(each, path=path) for each in ("protocol", "file", "file_on_disk")),
                *(
                    workbench.ask(each, draft=draft)
                    for each in ("edit", "card", "protocol_on_disk")
                ),
                workbench.ask("save", draft=draft, file_name=name),
            ]
            assert [reply["status"] for reply in replies] == [403] * 7, path
            assert SECRET not in str(replies)
    listed = workbench.ask("start")
    assert (listed["protocols"], listed["sequences"]) == (["small.toml"], [])
    assert not (outside / "absent.toml").exists()


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("scanner", "site.toml"),
        ("limits.asc", "MP_GPA_test.asc"),
        ("limits.girf", "object.npy"),
        ("limits.acoustic_response", "object.npy"),
        ("preview.image", "object.npy"),
        ("preview.field_map", "absent.npy"),
        ("trajectory.density_file", "object.npy"),
        ("contrast.directions", "object.npy"),
    ],
)
def test_a_field_cannot_name_a_file_outside(workbench, study, outside, key, name):
    for path in (f"../{outside.name}/{name}", f"..\\{outside.name}\\{name}", str(outside / name)):
        form = workbench.ask("edit", draft=draft_of().model_dump(), changes={key: path})
        assert [each["key"] for each in form["refusals"]] == [key]
        assert "lies outside" in form["refusals"][0]["message"]
        assert SECRET not in str(form)
        # Nor can it be saved first, to become a path that the protocol on disk names.
        draft = {"path": "new.toml", "text": form["text"]}
        assert workbench.ask("card", draft=draft)["status"] == 403
        assert workbench.ask("save", draft=draft, file_name="new.toml")["status"] == 403
    assert not (study / "new.toml").exists()


def test_a_file_inside_cannot_lead_a_request_outside(workbench, study, outside):
    (study / "site.toml").write_text(f'extends = "../{outside.name}/site.toml"')
    (study / "own.asc").write_text(f"$INCLUDE ../{outside.name}/MP_GPA_test.asc")
    (study / "slices").mkdir()
    (study / "slices" / "1.npy").symlink_to(outside / "object.npy")
    for changes in (
        {"scanner": "site.toml"},
        {"limits.asc": "own.asc"},
        {"preview.image": "slices"},
    ):
        assert workbench.ask("card", draft=draft_of(changes).model_dump())["status"] == 403
    assert workbench.ask("file", path="any.seq", scanner="site.toml")["status"] == 403


def test_the_protocol_on_disk_may_name_files_outside(workbench, study, outside):
    asc = f"../{outside.name}/MP_GPA_test.asc"
    (study / "small.toml").write_text(edited(SMALL, {"limits.asc": asc}))
    draft = workbench.ask("protocol", path="small.toml")["draft"]
    assert workbench.ask("edit", draft=draft, changes={"contrast.te_ms": "6"})["refusals"] == []
    neighbour = {"preview.image": f"../{outside.name}/object.npy"}
    assert len(workbench.ask("edit", draft=draft, changes=neighbour)["refusals"]) == 1


def test_nothing_is_saved_outside(workbench, study, outside):
    before, draft = sorted(outside.iterdir()), draft_of(path="new.toml").model_dump()
    for name in (f"../{outside.name}/new.toml", str(outside / "new.toml")):
        assert workbench.ask("save", draft=draft, file_name=name)["status"] == 403
    climbing = draft_of({"name": f"../../{outside.name}/x"}, "new.toml").model_dump()
    assert workbench.ask("save", draft=climbing, file_name="new.toml")["event"] == "refused"
    (study / "out").symlink_to(outside)
    assert workbench.ask("save", draft=draft, file_name="new.toml")["status"] == 403
    assert sorted(outside.iterdir()) == before
    assert not (study / "new.toml").exists()
