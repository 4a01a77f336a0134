from tests.support.guides import run_guide
from tests.support.processes import require


def test_the_page_stores_its_trials(server, tmp_path):
    require("curl")
    run_guide("docs/data.md", tmp_path, server.url)
    assert server.http.get("/v1/experiments/dots/decision").json()["s"] == 1
