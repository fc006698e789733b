from pathlib import Path

import pytest

from twosettle import mechanisms

TABLE = (Path(__file__).parents[2] / "docs" / "mechanisms" / "README.md").read_text()


@pytest.mark.parametrize("name", mechanisms.NAMES)
def test_the_table_in_the_docs_says_what_the_mechanism_says(name):
    assert " | ".join(text.rstrip(".") for text in mechanisms.find(name).guide) in TABLE
