"""What words mean in headers, titles and cells. Each language is a file here, and `en.toml` explains them."""

import tomllib
from functools import cache
from importlib.resources import files


@cache
def _languages() -> list[dict[str, str]]:
    found = [each for each in files(__name__).iterdir() if each.name.endswith(".toml")]
    return [tomllib.loads(each.read_text("utf-8")) for each in found]


def meaning(name: str) -> frozenset[str]:
    """The words of all languages that have it."""
    return frozenset(word for language in _languages() for word in language.get(name, "").split())
