from tests.support.servers import postgres

__all__ = ["postgres"]
