import json
from pathlib import Path

import pytest

from twosettle.cases import answer, answer_text, load_case

ROOT = Path(__file__).parents[2]
CASES = sorted((ROOT / "tests" / "cases").glob("*.json"))


def assert_holds(found, expected, where="answer"):
    """Every expected figure is there. The answer may have further fields."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in found, f"{where} lacks {key}"
            assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(expected, float):
        assert abs(found - expected) <= 1e-5 + 1e-7 * abs(expected), f"{where}: {found} is not {expected}"
    else:
        assert found == expected, where


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_a_case_gets_its_known_answer(path):
    expected = json.loads(path.with_suffix(".expected").read_text())
    found = json.loads(answer_text(answer(load_case(path))))
    assert found["participants"].keys() == expected["participants"].keys()
    assert_holds(found, expected)
