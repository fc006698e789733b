"""The terms of `shortfall-penalty`."""

from twosettle.mechanisms.selling.terms import SellingTerms


class ShortfallPenaltyTerms(SellingTerms):
    """One generator's output. It is divisible, unless `lot_mwh` is given."""
