import csv

from tests.support.guides import run_guide


def decision_after(page, name, server, folder):
    try:
        run_guide(f"docs/guides/{page}.md", folder, server.url)
        return server.http.get(f"/v1/experiments/{name}/decision").json()
    finally:
        server.http.delete(f"/v1/experiments/{name}")


def test_the_financial_audit_bounds_the_true_misstatement(server, tmp_path):
    decision = decision_after("financial-audit", "receivables", server, tmp_path)
    ledger = csv.DictReader((tmp_path / "ledger.csv").read_text().splitlines())
    truth = sum(0.4 * float(item["book_value"]) for item in ledger if int(item["invoice"]) % 40 == 0)
    assert truth < decision["misstatement_upper"] <= 0.05 * 5330663.2


def test_the_ballot_audit_confirms_the_result(server, tmp_path):
    decision = decision_after("ballot-audit", "measure-7", server, tmp_path)
    assert (decision["decision"], decision["received"]) == ("reject_null", 1200)
    assert decision["p_value"] <= 0.05
