import re

from tests.conftest import ROOT
from twosettle.settings import KafkaSettings, Settings

PAGE = "".join((ROOT / "docs" / "operator" / name).read_text() for name in ("operating.md", "settings.md"))
SOURCE = "".join(path.read_text() for path in (ROOT / "services").rglob("*.py"))


def test_the_page_names_every_setting_and_no_other():
    settings = {f"TWOSETTLE_{name.upper()}" for name in Settings.model_fields.keys() - {"broker"}}
    settings |= {f"TWOSETTLE_KAFKA_{name.upper()}" for name in KafkaSettings.model_fields}
    name = re.compile(r"\bTWOSETTLE_[A-Z_]*[A-Z]\b")
    settings |= set(name.findall(SOURCE + (ROOT / "docker-compose.yml").read_text()))
    assert set(name.findall(PAGE)) == settings


def test_the_page_names_every_metric():
    metrics = set(re.findall(r'(?:Counter|Gauge|Histogram|MetricFamily)\(\s*"(twosettle_\w+)"', SOURCE))
    assert metrics == {name.removesuffix("_total") for name in re.findall(r"`(twosettle_\w+)`", PAGE)}
