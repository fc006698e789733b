import ast
from pathlib import Path

import pytest

from twosettle import mechanisms

FOLDERS = [path.parent for path in sorted(Path(mechanisms.__file__).parent.glob("*/__init__.py"))]
FAMILIES = [folder for folder in FOLDERS if folder.name not in {"forecast", "network"}]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_a_family_has_the_layout_of_every_other(family):
    assert {"terms.py", "bids.py", "mechanism.py"} <= {path.name for path in family.iterdir()}
    description, *rest = ast.parse((family / "__init__.py").read_text()).body
    assert isinstance(description.value.value, str)
    others = [ast.unparse(each) for each in rest if not isinstance(each, ast.ImportFrom)]
    assert [line for line in others if not line.startswith("__all__ =")] == []
