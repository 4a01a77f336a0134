import pytest

from tests.support.guides import run_guide


@pytest.mark.parametrize("page", ["bounded-mean", "sprt"])
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    assert "Expect to stop" in run_guide(f"docs/{page}.md", tmp_path)
