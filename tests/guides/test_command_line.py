from tests.support.guides import run_guide


def test_the_page_goes_from_a_file_to_a_confirmed_export(server, tmp_path):
    try:
        assert "Confirmed" in run_guide("docs/command-line.md", tmp_path, server.url)
    finally:
        server.http.delete("/v1/experiments/rat-12")
