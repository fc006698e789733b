"""Applies the meters of firm supply and backup to stage 2. Energy is in Wh.

Stage 2 has only as much of either as its meter shows, so a supplier bears its own failure. `vcg` also needs
what each supplier would have made in the auctions without another bid. A meter of `available` energy says
that. A meter of `delivered` energy does not, since nobody makes more than it is asked for. So there:

- a firm supplier misses the same energy as it really did, and makes any further commitment;
- backup that made all of its call has its whole offer, and backup that did not has what it made.
"""

from typing import NamedTuple

import numpy as np

from twosettle.mechanisms.arrays import Floats
from twosettle.mechanisms.exchange.merit_order import BACKUP, FIRM, STANDBY, LevelChanges, MeritOrder, Shares


class Commitments(NamedTuple):
    """Holds the award on which stage 2 works, each participant's part of it, and the counterfactuals."""

    accepted: Floats
    shares: Shares
    changes: LevelChanges


def limit_backup(merit: MeritOrder, position: Commitments, limit_wh: Floats) -> Commitments:
    """Cut each participant's backup down to its limit, from its dearest offer."""
    accepted, (owner, level, share), changes = position
    offered = np.abs(accepted[level]) * share
    cut = np.zeros(len(owner))
    for kind in (BACKUP, STANDBY):
        rows = np.flatnonzero(merit.kind[level] == kind)
        rows = rows[np.lexsort((level[rows], owner[rows]))]
        running = offered[rows].cumsum()
        own_total = running - (running - offered[rows])[owner[rows].searchsorted(owner[rows])]
        cut[rows] = (own_total - limit_wh[owner[rows]]).clip(0, offered[rows])
    if not cut.any():
        return position
    signed_cut = np.sign(accepted[level]) * cut
    left = accepted - np.bincount(level, signed_cut, len(accepted))
    is_cut = np.isin(level, level[cut > 0])
    share = np.where(is_cut, (offered - cut) / np.maximum(np.abs(left[level]), 1e-9), share)
    # A counterfactual takes out the supplier's whole offer, of which the cut part has already gone.
    rows = np.flatnonzero(cut)
    absent, moved = np.append(changes.absent, owner[rows]), np.append(changes.level, level[rows])
    order = np.lexsort((moved, absent))
    changes = LevelChanges(absent[order], moved[order], np.append(changes.wh, signed_cut[rows])[order])
    return Commitments(left, Shares(owner, level, share), changes)


def _commitments(position: Commitments, supplier: int, count: int) -> Floats:
    """Return a firm supplier's commitment without each participant, and last with all of them."""
    accepted, shares, changes = position
    committed = np.zeros(count + 1)
    own = shares.owner == supplier
    for level, share in zip(shares.level[own], shares.share[own], strict=True):
        moved, sharing = changes.level == level, shares.level == level
        total = -(accepted[level] + np.bincount(changes.absent[moved], changes.wh[moved], count + 1))
        # An equal offer that is accepted out leaves its share of the total to the others.
        remaining = 1 - np.bincount(shares.owner[sharing], shares.share[sharing], count + 1)
        committed += total * share / np.maximum(remaining, share)
    committed[supplier] = 0
    return committed


def missing_firm(
    merit: MeritOrder, position: Commitments, metered_wh: Floats, is_delivered: bool
) -> dict[int, Floats]:
    """Return, by node, the firm energy that is missing without each participant, and last with all."""
    accepted, shares, _ = position
    count, missing = len(metered_wh), dict[int, Floats]()
    real = shares.totals(-accepted * (merit.kind == FIRM), count)
    rows = merit.kind[shares.level] == FIRM
    nodes = dict(zip(shares.owner[rows].tolist(), merit.node[shares.level[rows]].tolist(), strict=True))
    for supplier, node in nodes.items():
        most = real[supplier] if is_delivered else np.inf
        if metered_wh[supplier] < most:
            committed = np.minimum(_commitments(position, supplier, count), most)
            missing[node] = missing.get(node, 0.0) + (committed - metered_wh[supplier]).clip(0)
    return missing
