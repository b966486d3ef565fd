"""The paper's tables, with their verdicts."""

import pandas as pd

from qpmf.study import tables
from qpmf.study.output import latex, markdown, picture
from qpmf.study.plots import table_figure


def test_a_rule_of_ones_own_gets_rows_and_a_plot():
    table = tables.table(4, [300], {"$my|rule_1": lambda ray: min(1, ray.limit / 2), "wolfe": "wolfe"})
    assert table["status"].tolist() == ["optimal"] * 2
    assert table["printed_iterations"].tolist() == [pd.NA, 21]
    assert picture(table_figure(table)).startswith(b"\x89PNG")
    assert r"| \$my\|rule\_1 |" in markdown(table, "") and r"& \$my\textbar{}rule\_1 &" in latex(
        table, "", ""
    )


def test_the_textbook_search_is_the_tables_ls_and_really_searches():
    table = tables.table(4, [300], ["paper", "textbook", "wolfe"]).set_index("rule", drop=False)
    trials = table["evaluations"] / table["iterations"]
    assert trials["wolfe"] == 2 < trials["textbook"]
    (row,) = tables.as_printed(table.reset_index(drop=True)).to_dict("records")
    assert (row["LS iterations, printed"], row["MF iterations, printed"]) == ("21", "14")
    assert row["LS iterations, measured"] == str(table["iterations"]["textbook"])


def test_another_search_is_never_called_ls():
    table = tables.table(4, [5], ["MF", "wolfe"])
    measured = [column.split()[0] for column in tables.as_printed(table) if column.endswith("measured")]
    assert set(measured) == {"MF", "wolfe"} and "LS" not in tables.verdict(table)


def test_a_verdict_follows_the_counts_against_each_search():
    def verdict(**counts):
        rows = pd.DataFrame({"rule": list(counts), "iterations": list(counts.values())})
        same = {"example": "4.3", "m": 1, "n": 2, "status": "optimal", "seconds": 1.0}
        return tables.verdict(rows.assign(**same, printed_iterations=1, printed_seconds=1))

    assert "is replicated" in verdict(paper=5, textbook=6)
    assert "not replicated" in verdict(paper=6, textbook=6)
    assert verdict(paper=7, textbook=6).startswith("**MF takes more iterations than LS at the only size.**")
    assert "more iterations than `wolfe90`" in verdict(paper=5, textbook=6, wolfe90=4)
    assert "fewer iterations than `wolfe90`" in verdict(paper=5, textbook=6, wolfe90=7)
    assert "cannot be tested" in verdict(sharp=5)


def test_the_page_opens_with_the_finding_and_needs_only_the_csv_files(tmp_path):
    table = tables.table(4, [40, 50, 60], ["LS", "MF"])
    (tmp_path / "table_4.csv").write_text(tables.files(4, table)["results/table_4.csv"])
    page = tables.page(tmp_path)
    assert page.splitlines()[2].endswith("MF takes more iterations than LS at all three sizes.")
    assert "| (m, n) | MF iterations, measured | LS iterations, measured |" in page


def test_an_iteration_is_priced_as_the_printed_table_prices_it():
    rows = pd.DataFrame({"rule": ["paper", "textbook"], "iterations": [60, 10], "seconds": 1.0})
    rows = rows.assign(printed_iterations=[4, 5], printed_seconds=[8, 50])  # 2 s and 10 s an iteration
    found = tables.ratios(rows.assign(example="4.3", m=1, n=2, status="optimal"))
    assert found["priced_ratio"].tolist() == [120 / 100]


def test_the_page_shows_a_table_as_it_was_saved(tmp_path):
    """Earlier releases saved Table V with two examples at each size, and ran it in another way."""
    one = tables.table(4, [5], ["MF", "LS"])
    pd.concat([one, one.assign(example="a variant")]).to_csv(tmp_path / "table_5.csv", index=False)
    (tmp_path / "table_5.md").write_text("Table V. An example and a variant.\n\n| its rows |\n")
    page = tables.page(tmp_path)
    assert "## Table V\n" in page and "An example and a variant.\n\n| its rows |" in page
