from tests.support.guides import run_guide


def test_the_first_screen_ends_in_a_result(server, tmp_path):
    assert '"decision":"reject_null"' in run_guide("README.md", tmp_path, server.url)
