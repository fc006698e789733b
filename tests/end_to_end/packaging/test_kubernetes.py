import pytest
import yaml
from kubernetes_validate import ValidationError, latest_version, validate

from tests.conftest import ROOT
from twosettle.processors.wiring import PROCESSOR_NAMES
from twosettle.settings import KafkaSettings, Settings

FOLDER = ROOT / "deploy" / "kubernetes"
LISTED = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
RESOURCES = [each for name in LISTED for each in yaml.safe_load_all((FOLDER / name).read_text())]
DEPLOYMENTS = {each["metadata"]["name"]: each for each in RESOURCES if each["kind"] == "Deployment"}
SETTINGS = next(each["data"] for each in RESOURCES if each["kind"] == "ConfigMap")


def test_every_manifest_is_listed_and_meets_its_schema():
    assert {path.name for path in FOLDER.iterdir()} == {*LISTED, "kustomization.yaml"}
    for resource in RESOURCES:
        validate(resource, latest_version(), strict=True)


def test_the_schemas_catch_a_misspelt_field():
    deployment = DEPLOYMENTS["twosettle-api"]
    with pytest.raises(ValidationError):
        validate(deployment | {"spec": deployment["spec"] | {"replica": 1}}, latest_version(), strict=True)


def test_the_settings_exist_and_hold_no_secret():
    known = {f"TWOSETTLE_{name.upper()}" for name in Settings.model_fields}
    known |= {f"TWOSETTLE_KAFKA_{name.upper()}" for name in KafkaSettings.model_fields}
    assert SETTINGS.keys() <= known - {"TWOSETTLE_KAFKA_SASL_PASSWORD"}
    assert "Secret" not in {each["kind"] for each in RESOURCES}


@pytest.mark.parametrize("name", [*PROCESSOR_NAMES, "api"])
def test_each_process_runs_as_itself_with_probes_and_no_privilege(name):
    spec = DEPLOYMENTS[f"twosettle-{name}"]["spec"]
    pod = spec["template"]["spec"]
    (container,) = pod["containers"]
    assert spec["selector"]["matchLabels"] == spec["template"]["metadata"]["labels"]
    assert " ".join(container["command"]).startswith(
        "twosettle serve " if name == "api" else f"twosettle worker {name} "
    )
    assert container["env"] == [{"name": "TWOSETTLE_KAFKA_SASL_USERNAME", "value": f"twosettle-{name}"}]
    assert pod["securityContext"]["runAsNonRoot"] and container["securityContext"]["readOnlyRootFilesystem"]
    assert container["livenessProbe"]["httpGet"]["path"] == "/healthz"
    assert container["readinessProbe"]["httpGet"]["path"] == "/readyz"
    secret = next(volume["secret"] for volume in pod["volumes"] if "secret" in volume)
    files = {f"/run/twosettle/{item['path']}": item["key"] for item in secret["items"]}
    assert files.keys() == {path for setting, path in SETTINGS.items() if setting.endswith("FILE")}
    assert files[SETTINGS["TWOSETTLE_KAFKA_SASL_PASSWORD_FILE"]] == f"kafka-{name}"
