"""Which roles may call what, and whose part a caller may see."""

from typing import get_args

from twosettle.errors import Refusal
from twosettle.registry.keys import Key, Role

Roles = tuple[Role, ...]
ANYONE: Roles = get_args(Role)
OPERATORS: Roles = ("operator",)
STAFF: Roles = ("operator", "auditor")
MEMBERS: Roles = ("operator", "auditor", "participant")
WATCHERS: Roles = (*MEMBERS, "forecaster")
BIDDERS: Roles = ("participant", "forecaster")
FEEDERS: Roles = ("operator", "feed")


def require_role(key: Key, roles: Roles) -> Key:
    if key.role not in roles:
        raise Refusal(
            "forbidden", f"this needs the role {' or '.join(roles)}; the key has the role {key.role}"
        )
    return key


def viewer(key: Key) -> str | None:
    """Names the participant to whose own part the caller is held, or None for staff, who may see all."""
    return None if key.role in STAFF else key.holder


def own_account(key: Key, asked: str | None) -> str | None:
    """Chooses the account to show: the one asked for, and for a participant always its own."""
    if (own := viewer(key)) and asked not in (None, own):
        raise Refusal("forbidden", "a participant sees only its own part", "participant")
    return own or asked
