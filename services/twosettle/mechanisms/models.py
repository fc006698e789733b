"""The typed form of every mechanism's terms and bids. One may stand in a case wherever its JSON would."""

from twosettle.mechanisms.assignment.terms import AskBid, AssignmentTerms
from twosettle.mechanisms.balance_group import MemberContract
from twosettle.mechanisms.bundle.terms import BundleBid, BundleTerms, PenaltyBundleTerms
from twosettle.mechanisms.buying.bids import GeneratorBid
from twosettle.mechanisms.day.bids import BlockOrder, DayBid, Step, Storage
from twosettle.mechanisms.day.terms import DayTerms
from twosettle.mechanisms.exchange.bids import ExchangeBid, ExchangeSupply, WantedBlock
from twosettle.mechanisms.exchange.terms import ExchangeTerms
from twosettle.mechanisms.forecast.kinds import (
    BetaForecast,
    DiscreteForecast,
    Forecast,
    QuantilesForecast,
    SamplesForecast,
    WeibullForecast,
)
from twosettle.mechanisms.network.lines import GridLine, Network
from twosettle.mechanisms.portfolio.terms import PortfolioTerms
from twosettle.mechanisms.random_power.bids import Block, RandomPowerBid, RandomPowerTerms
from twosettle.mechanisms.reserve.bids import Offer, ReserveBid
from twosettle.mechanisms.reserve.terms import Requirement, ReserveTerms, Scenario, Supply
from twosettle.mechanisms.shortfall_penalty.terms import ShortfallPenaltyBid, ShortfallPenaltyTerms
from twosettle.mechanisms.supply_contract.terms import ContractTerms, PenaltyContractTerms
from twosettle.mechanisms.transmission.terms import TransmissionBid, TransmissionTerms
from twosettle.mechanisms.uniform_price.bids import PricedBlock, UniformBid
from twosettle.mechanisms.uniform_price.terms import UniformTerms

__all__ = [
    "AskBid", "AssignmentTerms", "BetaForecast", "Block", "BlockOrder", "BundleBid", "BundleTerms",
    "ContractTerms", "DayBid", "DayTerms", "DiscreteForecast", "ExchangeBid", "ExchangeSupply",
    "ExchangeTerms", "Forecast", "GeneratorBid", "GridLine", "MemberContract", "Network", "Offer",
    "PenaltyBundleTerms", "PenaltyContractTerms", "PortfolioTerms", "PricedBlock", "QuantilesForecast",
    "RandomPowerBid", "RandomPowerTerms", "Requirement", "ReserveBid", "ReserveTerms", "SamplesForecast",
    "Scenario", "ShortfallPenaltyBid", "ShortfallPenaltyTerms", "Step", "Storage", "Supply",
    "TransmissionBid", "TransmissionTerms", "UniformBid", "UniformTerms", "WantedBlock", "WeibullForecast",
]  # fmt: skip
