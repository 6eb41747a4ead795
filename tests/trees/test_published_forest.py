from experiments.forest import report


def test_the_manuals_tables_are_the_committed_results():
    assert report.PAGE.read_text(encoding="utf-8") == report.page()
