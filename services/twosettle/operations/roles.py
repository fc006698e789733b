"""Which roles may call what, and whose part a caller may see."""

from typing import get_args

from twosettle.errors import Refusal
from twosettle.registry.keys import Key, Role
from twosettle.registry.mandates import AGENT_ROLES

Roles = tuple[Role, ...]
ANYONE: Roles = get_args(Role)
OPERATORS: Roles = ("operator",)
STAFF: Roles = ("operator", "auditor")
MEMBERS: Roles = ("operator", "auditor", "participant")
WATCHERS: Roles = (*MEMBERS, "forecaster", "agent")
BIDDERS: Roles = ("participant", "forecaster")
BIDDERS_AND_AGENTS: Roles = (*BIDDERS, *AGENT_ROLES)
FEEDERS: Roles = ("operator", "feed")
SENDERS: Roles = (*BIDDERS_AND_AGENTS, "feed")


def require_role(key: Key, roles: Roles) -> Key:
    if key.role not in roles:
        reason = f"this needs the role {' or '.join(roles)}; the key has the role {key.role}"
        if key.role == "agent" and "participant" in roles:
            reason += ", and names no participant with --on-behalf-of"
        raise Refusal("forbidden", reason)
    return key


def viewer(key: Key) -> str | None:
    """Names the participant to whose own part the caller is held, or None for staff, who may see all."""
    return None if key.role in STAFF else key.holder


def own_account(key: Key, asked: str | None) -> str | None:
    """Chooses the account to show: the one asked for, and for a participant always its own."""
    if (own := viewer(key)) and asked not in (None, own):
        raise Refusal("forbidden", "a participant sees only its own part", "participant")
    return own or asked
