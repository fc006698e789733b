"""One hash chooses both a record's partition and its key's lock."""

from functools import lru_cache


@lru_cache(maxsize=2**16)
def key_hash(key: str) -> int:
    """As Java's and kafka-python's producers hash a key."""
    # An embedded store never comes here, and need not wait for this import.
    from kafka.partitioner import murmur2

    return int(murmur2(key.encode())) & 0x7FFFFFFF
