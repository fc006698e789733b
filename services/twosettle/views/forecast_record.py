"""How a market's forecasts have compared with its meters."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from statistics import fmean
from typing import NamedTuple

import numpy as np
from pydantic import Field
from sqlalchemy import select

from twosettle.core.model import Model
from twosettle.core.money import MICRO
from twosettle.errors import Refusal
from twosettle.events.fields import Id, Instant, Window
from twosettle.events.readings import Realisations, meter_series
from twosettle.mechanisms.forecast import Distribution, read_forecast
from twosettle.mechanisms.interface import Json, Needs
from twosettle.processors.intake.queries import bids, books
from twosettle.processors.metering.queries import Span, realise_periods
from twosettle.processors.settlement.queries import MeterFinder, Pinned, directed, find_periods, traded_wh
from twosettle.registry.markets import require_market
from twosettle.registry.tables import auctions
from twosettle.runtime.transaction import Transaction, chunks
from twosettle.views.calibration import LEVELS, chance_of_ranks, pinball_loss, rank, share_below

MOST_AUCTIONS = 3_000
LEAST_PERIODS_TO_FLAG = 12
HIGHEST_RANK_TO_FLAG = 0.4
HIGHEST_CHANCE_TO_FLAG = 0.01


class RecordFilter(Window):
    participant: Id | None = Field(None, description="The forecasts in its bids, not those being sold.")


class CalibrationPoint(Model):
    level: float
    observed: float = Field(description="The share of outputs that fell below that quantile.")


class ForecastRecord(Model):
    """Over the latest 3,000 auctions with a sealed book, where there are a forecast and actual readings.

    Means are for one period.
    """

    market: str
    participant: str | None
    periods: int = 0
    unread: int = Field(0, description="Past periods left out, for want of an actual reading.")
    days: int = 0
    start: Instant | None = None
    end: Instant | None = None
    forecast_mwh: float | None = None
    metered_mwh: float | None = None
    bias_mwh: float | None = Field(None, description="Forecast less metered. Positive is hopeful.")
    pinball_loss_mwh: float | None = Field(None, description="Over the levels of `calibration`.")
    calibration: list[CalibrationPoint] = Field(default_factory=list)
    mean_rank: float | None = Field(None, description="Of outputs in their forecasts. Honest ones give 0.5.")
    chance: float | None = Field(None, description="At most this often do honest forecasts rank so low.")
    too_hopeful: bool = False


class _Claim(NamedTuple):
    auction: str
    start: datetime
    end: datetime
    owner: str
    source: Json
    """The terms or the bid, which holds `forecast` and `capacity_mwh`."""


class _Trial(NamedTuple):
    start: datetime
    end: datetime
    forecast: Distribution
    output_mwh: float


def _claims(tx: Transaction, market: str, wanted: RecordFilter) -> Iterator[_Claim]:
    column = auctions.c
    source = books.c.terms
    if wanted.participant:
        own = select(bids.c.body).where(bids.c.auction == column.id, bids.c.participant == wanted.participant)
        source = own.order_by(bids.c.revision.desc()).limit(1).scalar_subquery()  # type: ignore[assignment]
    query = select(column.id, column.start, column.end, source)
    query = query.join_from(auctions, books, books.c.auction == column.id).where(column.market == market)
    query = query.where(*wanted.conditions(column.start))
    for auction, start, end, text in tx.rows(query.order_by(column.start.desc()).limit(MOST_AUCTIONS)):
        fields = json.loads(text or "{}")
        if fields.get("forecast") and (owner := wanted.participant or fields.get("generator")):
            yield _Claim(auction, start, end, owner, fields)


def _trials(tx: Transaction, market: str, claims: Sequence[_Claim]) -> Iterator[_Trial]:
    finder = MeterFinder(tx)
    for batch in chunks(claims, 500):
        kept, series = find_periods(tx, (claim.auction for claim in batch)), {}
        for claim in batch:
            pinned = period.pinned if (period := kept[claim.auction].get(1)) else Pinned()
            meters, directions = finder.find(market, claim.start, pinned, Needs((claim.owner,)))
            series[claim.auction] = {meter_series(each): directions.get(each) for each in meters[claim.owner]}
        spans = sorted({Span(claim.start, claim.end) for claim in batch})
        realised = realise_periods(tx, spans, {one for each in series.values() for one in each})
        for claim in batch:
            known = Realisations(claim.start, claim.end, realised[Span(claim.start, claim.end)])
            read = [
                directed(known[name], way) for name, way in series[claim.auction].items() if name in known
            ]
            is_final = all(
                each.value is not None and each.quality == "actual" and not each.early for each in read
            )
            if read and len(read) == len(series[claim.auction]) and is_final:
                output_wh = sum(traded_wh(each, buys=False) for each in read)
                with suppress(Refusal):
                    forecast = read_forecast(claim.source["forecast"])
                    output = forecast.distribution(claim.source.get("capacity_mwh"))
                    yield _Trial(claim.start, claim.end, output, max(0, output_wh) / MICRO)


def _flag(trials: Sequence[_Trial]) -> dict[str, float | bool]:
    ranks: dict[date, list[float]] = defaultdict(list)
    for trial in trials:
        if (found := rank(trial.forecast, trial.output_mwh)) is not None:
            ranks[trial.start.date()].append(found)
    if not ranks:
        return {}
    daily = [fmean(each) for each in ranks.values()]
    mean_rank, chance = fmean(daily), chance_of_ranks(daily)
    is_enough = sum(map(len, ranks.values())) >= LEAST_PERIODS_TO_FLAG
    is_clear = mean_rank <= HIGHEST_RANK_TO_FLAG and chance <= HIGHEST_CHANCE_TO_FLAG
    return {"mean_rank": mean_rank, "chance": chance, "too_hopeful": is_enough and is_clear}


def find_record(tx: Transaction, market: str, wanted: RecordFilter) -> ForecastRecord:
    """Compares a market's or a bidder's forecasts with the meters. The caller decides who may ask."""
    require_market(tx, market)
    claims, now = list(_claims(tx, market, wanted)), tx.now()
    trials = list(_trials(tx, market, claims))
    # A seller that holds its bad readings back would otherwise keep a clean record.
    unread = sum(claim.end <= now for claim in claims) - sum(trial.end <= now for trial in trials)
    record = ForecastRecord(market=market, participant=wanted.participant, unread=unread)
    if not trials:
        return record
    shares = np.mean([share_below(each.forecast, each.output_mwh) for each in trials], axis=0)
    forecast_mwh, metered_mwh = fmean(t.forecast.mean for t in trials), fmean(t.output_mwh for t in trials)
    figures = {
        "periods": len(trials),
        "days": len({each.start.date() for each in trials}),
        "start": trials[-1].start,
        "end": trials[0].end,
        "forecast_mwh": forecast_mwh,
        "metered_mwh": metered_mwh,
        "bias_mwh": forecast_mwh - metered_mwh,
        "pinball_loss_mwh": fmean(pinball_loss(each.forecast, each.output_mwh) for each in trials),
        "calibration": [
            CalibrationPoint(level=level, observed=share)
            for level, share in zip(LEVELS.tolist(), shares.tolist(), strict=True)
        ],
    }
    return record.model_copy(update=figures | _flag(trials))
