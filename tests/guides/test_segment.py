from tests.support.guides import run_guide


def test_the_guide_reaches_a_decision(server, tmp_path):
    try:
        printed = run_guide("docs/guides/segment.md", tmp_path, server.url)
    finally:
        server.http.delete("/v1/experiments/checkout")
    assert "ship new" in printed
