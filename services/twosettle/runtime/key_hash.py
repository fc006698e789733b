"""One hash chooses both a record's partition and its key's lock."""

from functools import lru_cache


@lru_cache(maxsize=2**16)
def key_hash(key: str) -> int:
    """Hashes a key as Java's and kafka-python's producers do."""
    # Imported here, since a store on SQLite needs no hash and the library is slow to load.
    from kafka.partitioner import murmur2

    return int(murmur2(key.encode())) & 0x7FFFFFFF
