from tests.support.guides import run_guide


def test_the_api_page(server, tmp_path):
    run_guide("docs/api.md", tmp_path, server.url)
