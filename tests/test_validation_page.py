import pytest

from benchmarks import paper, validation


@pytest.mark.parametrize(("path", "name"), [(each.PAGE, name) for each in (validation, paper) for name in each.TABLES])
def test_the_page_holds_each_table_and_a_benchmark_replaces_only_its_own(path, name):
    page = path.read_text(encoding="utf-8")
    before, rest = page.split(f"<!-- {name} -->")
    table, after = rest.split(f"<!-- end of {name} -->")
    assert "|---" in table
    written = validation.with_table(page, name, [r"| \1 |"])
    assert written == f"{before}<!-- {name} -->\n\n| \\1 |\n\n<!-- end of {name} -->{after}"
