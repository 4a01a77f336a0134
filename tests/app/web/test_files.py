import re
from pathlib import Path

import pytest

import app.web

STATIC = Path(app.web.__file__).parent / "static"


@pytest.mark.parametrize("path", ["/", "/docs", "/static/index.html", "/static/icon.svg"])
def test_every_document_has_a_strict_policy(server, path):
    reply = server.http.get(path)
    policy = reply.headers["content-security-policy"]
    assert reply.status_code == 200
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert not re.search(r"unsafe|http|\*", policy)
    assert reply.headers["x-content-type-options"] == "nosniff"


def test_a_module_is_javascript_and_is_checked_before_reuse(server):
    reply = server.http.get("/static/js/main.js")
    assert reply.headers["content-type"].startswith("text/javascript")
    assert reply.headers["cache-control"] == "no-cache"
    again = server.http.get("/static/js/main.js", headers={"If-None-Match": reply.headers["etag"]})
    assert again.status_code == 304


@pytest.mark.parametrize("name", ["absent.js", "", "js", "%2e%2e/routes.py", "%00", "x" * 300, "icon.svg/x"])
def test_anything_else_under_static_is_a_404(server, name):
    reply = server.http.get(f"/static/{name}")
    assert (reply.status_code, reply.json()["code"]) == (404, "not_found")


def test_each_vendored_library_ships_with_its_licence():
    folders = [folder for folder in (STATIC / "vendor").iterdir() if folder.is_dir()]
    assert folders
    for folder in folders:
        assert (folder / "LICENSE").stat().st_size
        assert f"`{folder.name}`" in (STATIC / "vendor" / "README.md").read_text()
