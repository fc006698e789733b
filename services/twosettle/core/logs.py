"""Writes logs as one JSON object a line, on standard error."""

import json
import logging
import os
from datetime import UTC, datetime

from twosettle.errors import Refusal

# Below a warning these libraries print their settings and requests, which can hold secrets.
_QUIET = ("aiokafka", "kafka", "faust", "mode", "alembic", "httpx", "sqlalchemy")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def configure_logging() -> None:
    level = (os.environ.get("TWOSETTLE_LOG_LEVEL") or "INFO").upper()
    if level not in logging.getLevelNamesMapping():
        raise Refusal("bad_setting", "use DEBUG, INFO, WARNING or ERROR", "TWOSETTLE_LOG_LEVEL")
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _QUIET:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.getLogger().level))
