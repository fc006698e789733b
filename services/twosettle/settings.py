"""Settings, read from TWOSETTLE_* environment variables. A command's flags win over them."""

import os
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from twosettle.errors import Refusal


class KafkaSettings(BaseSettings):
    """TWOSETTLE_KAFKA_*. Without `bootstrap` the platform runs embedded."""

    model_config = SettingsConfigDict(env_prefix="TWOSETTLE_KAFKA_", env_ignore_empty=True)

    bootstrap: str | None = Field(None, description="HOST:PORT, or several with commas between.")
    topic_prefix: str = Field("", pattern=r"^[A-Za-z0-9._-]*$")
    partitions: int = Field(6, ge=1)
    replication_factor: int = Field(1, ge=1)
    retention_days: int | None = Field(None, ge=7, le=36_500)
    session_timeout_seconds: float = Field(10, gt=0)
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    sasl_password_file: Path | None = None
    ssl_cafile: Path | None = None
    ssl_certfile: Path | None = None
    ssl_keyfile: Path | None = None

    @field_validator("bootstrap")
    @classmethod
    def _check_addresses(cls, value: str | None) -> str | None:
        for address in value.split(",") if value else ():
            found = re.fullmatch(r"\s*(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})\s*", address)
            if not found or not 0 < int(found[1]) < 2**16:
                raise ValueError("write HOST:PORT, or several with commas between")
        return value


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TWOSETTLE_", env_ignore_empty=True)

    data_dir: Path = Path("twosettle-data")
    database_url: SecretStr | None = None
    database_password_file: Path | None = None
    secrets_key_file: Path | None = None
    retention_days: int | None = Field(None, ge=7, le=36_500)
    requests_per_second: float = Field(200, gt=0)
    broker: KafkaSettings = Field(default_factory=KafkaSettings)


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, with each flag that was given."""
    if flags.get("data_dir") and os.environ.get("TWOSETTLE_DATABASE_URL"):
        raise Refusal(
            "bad_setting", "a folder and TWOSETTLE_DATABASE_URL name two stores: drop one", "--data-dir"
        )
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        refusal = Refusal.from_validation(error)
        prefix = "TWOSETTLE_KAFKA_" if error.title == KafkaSettings.__name__ else "TWOSETTLE_"
        raise Refusal("bad_setting", refusal.reason, prefix + refusal.field.upper()) from None
