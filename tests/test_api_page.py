"""docs/api.md is made from the source, and must not go stale."""

import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/api.md").read_text(encoding="utf-8")


def test_the_page_is_what_the_source_gives():
    page = runpy.run_path(str(ROOT / ".ci/api_page.py"))["page"]
    assert page() == PAGE, "Run `make api`."


def test_each_name_links_to_the_file_that_defines_it():
    links = re.findall(r"^- \[`(\w+)`\]\((\S+)\): \S", PAGE, re.MULTILINE)
    assert len(links) == PAGE.count("\n- ") > 60
    for name, path in links:
        source = (ROOT / "docs" / path).read_text(encoding="utf-8")
        assert re.search(rf"^(def |class )?{name}\b", source, re.MULTILINE), (name, path)
