"""Keys and mandates. A holder may rotate and revoke its own keys, and a participant chooses its agents."""

from twosettle.operations import keys, mandates
from twosettle.web.console.forms.flow import Link
from twosettle.web.console.tasks.task import Task

_KEYS, _MANDATES = Link("Keys", "/keys"), Link("Mandates", "/mandates")
TASKS = {
    "issue-key": Task(
        keys.issue_key,
        "Issue a key",
        "Its holder can see who issued it, and when it was last used.",
        _KEYS,
        shown="key",
        initial={"role": "participant"},
    ),
    "rotate-key": Task(
        keys.rotate_key,
        "Rotate a key",
        "A new key gets the same rights. The old one, and any session that it began, ends after the overlap.",
        _KEYS,
        ("key_id",),
        shown="key",
    ),
    "revoke-key": Task(
        keys.revoke_key,
        "Revoke a key",
        "It stops working at once, as does any session that it began. Bids already made still count.",
        _KEYS,
        ("key_id",),
    ),
    "give-mandate": Task(
        mandates.give_mandates,
        "Give a mandate",
        "The agent can then bid, forecast and read for the participant, within the participant’s credit.",
        _MANDATES,
    ),
    "end-mandate": Task(
        mandates.end_mandates,
        "End a mandate",
        "It ends at once. Bids that the agent has made stay, and its standing bids are made no more.",
        _MANDATES,
    ),
}
