from tests.support.guides import run_guide


def test_the_martingale_z_page(server, tmp_path):
    assert "Register" in run_guide("docs/martingale-z.md", tmp_path, server.url)


def test_the_rules_page(tmp_path):
    assert "power" in run_guide("docs/rules.md", tmp_path)
