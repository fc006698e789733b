"""What the Kafka runner and the client decide with no broker."""

import ssl
import subprocess
import sys

import pytest

from twosettle.client import Client, KafkaSettings, Key, Refusal
from twosettle.processors.wiring import PROCESSOR_NAMES, find_processor
from twosettle.runtime.kafka.connection import client_options
from twosettle.runtime.kafka.topics import LIVE_PROCESSORS, READ_BY

UNUSED = "127.0.0.1:1"


def test_lag_is_read_from_the_topics_that_the_processors_read():
    assert {name: find_processor(name).topics for name in PROCESSOR_NAMES} == READ_BY
    assert {name for name in PROCESSOR_NAMES if find_processor(name).is_live} == LIVE_PROCESSORS


def test_the_client_imports_no_server_code():
    probe = "import sys, twosettle.client; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
    assert "twosettle" in loaded.split()
    assert not {"sqlalchemy", "faust", "aiokafka", "fastapi", "numpy"} & set(loaded.split())


def test_tls_checks_the_brokers_name_and_a_password_can_come_from_a_file(tmp_path):
    (file := tmp_path / "password").write_text("sesame\n")
    given = {"security_protocol": "SASL_SSL", "sasl_username": "ali", "sasl_password_file": file}
    options = client_options(KafkaSettings(bootstrap="a:1, [::1]:2", **given))
    assert options["bootstrap_servers"] == ["a:1", "[::1]:2"]
    assert options["sasl_plain_password"] == "sesame"
    assert (options["ssl_context"].check_hostname, options["ssl_context"].verify_mode) == (
        True,
        ssl.CERT_REQUIRED,
    )


@pytest.mark.parametrize(
    ("given", "setting"),
    [
        ({"security_protocol": "SASL_SSL"}, "SASL_USERNAME"),
        ({"security_protocol": "SASL_PLAINTEXT", "sasl_username": "ali"}, "SASL_PASSWORD"),
        ({"sasl_username": "ali", "sasl_password": "sesame"}, "SECURITY_PROTOCOL"),
        ({"ssl_cafile": "ca.pem"}, "SECURITY_PROTOCOL"),
        ({"security_protocol": "SSL", "ssl_cafile": "absent.pem"}, "SSL_CAFILE"),
        ({"security_protocol": "SSL", "ssl_certfile": __file__}, "SSL_CERTFILE"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused_by_name(given, setting):
    with pytest.raises(Refusal) as refused:
        client_options(KafkaSettings(bootstrap=UNUSED, **given))
    assert refused.value.field == f"TWOSETTLE_KAFKA_{setting}"


@pytest.mark.parametrize("address", ["localhost", "kafka://localhost:9092", "localhost:99999", "a:1,"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(Refusal, match="HOST:PORT"):
        Client(Key("a", "secret"), address)


@pytest.mark.parametrize(
    ("bids", "message_id", "code"),
    [([], None, "missing_field"), ([{}] * 10_001, None, "too_large"), ([{}], "a/b", "invalid_field")],
)
def test_a_message_that_could_get_no_useful_receipt_is_not_sent(bids, message_id, code):
    with Client(Key("a", "secret"), UNUSED) as client, pytest.raises(Refusal) as refused:
        client.submit_bids(bids, message_id=message_id)
    assert refused.value.code == code


def test_a_key_file_is_read_and_its_secrets_are_never_printed(tmp_path):
    (file := tmp_path / "key").write_text('{"holder": "a", "role": "feed", "secret": "s3", "token": "t0"}')
    assert (key := Key.from_file(file)) == Key("a", "s3", "t0")
    assert repr(key) == "Key(holder='a')"
    file.write_text('{"holder": "a"}')
    with pytest.raises(Refusal, match="has no secret"):
        Key.from_file(file)
