"""Saving the options for reading a provider's files, under a name."""

from twosettle.core.model import Model
from twosettle.operations.executor.definitions import Nothing, Route, operation, query
from twosettle.operations.executor.work import Work
from twosettle.operations.roles import ANYONE
from twosettle.registry import profiles
from twosettle.registry.keys import Key
from twosettle.registry.profiles import ListedProfile, SaveProfile
from twosettle.runtime.transaction import Transaction


class WhichProfile(Model):
    name: str


class SaveNamedProfile(SaveProfile, WhichProfile):
    pass


def _listed(work: Work, name: str) -> ListedProfile | None:
    return next((each for each in profiles.list_profiles(work.tx, work.key) if each.name == name), None)


def _log_only_an_operators(work: Work) -> None:
    # No other's money depends on a holder's own profile, and a holder must not be able to fill the log.
    work.is_logged = work.key.role == "operator"


@operation("save profile", ANYONE, Route("PUT", "/profiles/{name}", 204))
def save_profile(work: Work, order: SaveNamedProfile) -> None:
    """Saves options for reading a file. An operator's serve everyone, and any other's only their holder."""
    before = _listed(work, order.name)
    # Options that start from a stored profile, even from this very one, are saved with all of its own.
    options = profiles.with_stored(work.tx, work.key, order.options)
    signature = order.signature or (
        before.signature if before and order.options.profile == order.name else None
    )
    # With a signature it is used unasked for every file with that header, so it names no one file's meter.
    changed = {"options": options.lasting() if signature else options, "signature": signature}
    profiles.save_profile(work.tx, work.key, order.name, order.model_copy(update=changed))
    if work.compare(order.name, before, _listed(work, order.name)):
        work.steps.append(f"{'change' if before else 'save'} the profile {order.name}")
    else:
        work.passed_over.append(f"the profile {order.name} is so already")
    _log_only_an_operators(work)


@operation("delete profile", ANYONE, Route("DELETE", "/profiles/{name}", 204))
def delete_profile(work: Work, order: WhichProfile) -> None:
    profiles.delete_profile(work.tx, work.key, order.name)
    work.steps.append(f"delete the profile {order.name}")
    _log_only_an_operators(work)


@query(ANYONE, "/profiles")
def list_profiles(tx: Transaction, key: Key, _: Nothing) -> list[ListedProfile]:
    """The names that an upload's `profile` takes."""
    return profiles.list_profiles(tx, key)
