"""A flexible load that follows its live instructions.

python examples/flexible_load.py mill.key http://127.0.0.1:8080
"""

import sys

from twosettle.client import Client, Key


def set_power(mw: float) -> None:
    """Put the call to your own controller here."""
    print(f"running at {mw:.3f} MW", flush=True)


key_file, url = sys.argv[1:]
with Client(Key.from_file(key_file), url=url) as client:
    # The list comes again whenever it changes, and is empty while no awarded period runs.
    for instructions in client.follow_instructions():
        set_power(sum(each["mw"] for each in instructions if each["side"] == "buy"))
