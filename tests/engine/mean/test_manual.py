from tests.support.guides import run_guide


def test_the_manuals_page(server, tmp_path):
    run_guide("docs/mean.md", tmp_path, server.url)
