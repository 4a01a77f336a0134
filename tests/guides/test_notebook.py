from tests.support.guides import run_guide


def test_the_guide_runs_with_no_service(tmp_path):
    run_guide("docs/guides/notebook.md", tmp_path, MPLBACKEND="agg")
    assert (tmp_path / "mean.png").read_bytes().startswith(b"\x89PNG")
