from fastapi import APIRouter

from twosettle.registry import profiles
from twosettle.registry.profiles import ListedProfile, SaveProfile
from twosettle.web.access import Anyone, ThePlatform
from twosettle.web.bodies import BoundedRoute

router = APIRouter(prefix="/profiles", tags=["bids and readings"], route_class=BoundedRoute)


@router.get("")
def list_profiles(platform: ThePlatform, key: Anyone) -> list[ListedProfile]:
    """The names that an upload's `profile` takes."""
    with platform.store.read() as tx:
        return profiles.list_profiles(tx, key)


@router.put("/{name}", status_code=204)
def save_profile(platform: ThePlatform, key: Anyone, name: str, profile: SaveProfile) -> None:
    """Saves options for reading a file. An operator's serve everyone, and any other's only their holder."""
    # No other's money depends on a holder's own, so only an operator's are logged.
    if key.role == "operator":
        with platform.operate(key.holder, "save profile", {"name": name, **profile.options.given()}) as (
            tx,
            _,
        ):
            profiles.save_profile(tx, key, name, profile)
    else:
        with platform.store.write() as tx:
            profiles.save_profile(tx, key, name, profile)


@router.delete("/{name}", status_code=204)
def delete_profile(platform: ThePlatform, key: Anyone, name: str) -> None:
    with platform.store.write() as tx:
        profiles.delete_profile(tx, key, name)
