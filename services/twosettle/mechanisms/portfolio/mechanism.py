"""`portfolio` as the platform sees it."""

from typing import ClassVar

from twosettle.mechanisms.balance_group import Accounts, BalanceGroup, PeriodInputs
from twosettle.mechanisms.interface import Explanation, Guide, Json
from twosettle.mechanisms.portfolio.accounts import account
from twosettle.mechanisms.portfolio.explanation import explain_account
from twosettle.mechanisms.portfolio.terms import PortfolioTerms


class Portfolio(BalanceGroup[PortfolioTerms]):
    name = "portfolio"
    guide = Guide(
        bids="Nobody bids. Members have meters, contracts and trades",
        guarantee="Under `shared`, with spot between the two imbalance prices, no members do better alone",
        shortfall="Each member settles its imbalance with the house, and the house the net with the grid",
        auctioneer_risk="The house bears its own trades and contracts, and passes the grid's bill on",
    )
    terms_model = PortfolioTerms
    running_terms: ClassVar[Json] = {"contracts": []}

    def account(self, terms: PortfolioTerms, inputs: PeriodInputs) -> Accounts:
        return account(terms, inputs)

    def explain_account(self, terms: PortfolioTerms, accounts: Accounts, name: str) -> Explanation:
        return explain_account(terms, accounts, name)


PORTFOLIO = Portfolio()
