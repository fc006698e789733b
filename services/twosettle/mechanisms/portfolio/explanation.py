"""Puts one account's period into words: each deal, the imbalance, its price, and what pooling saved."""

from decimal import Decimal, localcontext
from fractions import Fraction

from twosettle.mechanisms.balance_group import EXACT, GRID, HOUSE, ZERO, AccountLine, Accounts, Part
from twosettle.mechanisms.interface import Explanation, Line
from twosettle.mechanisms.portfolio.accounts import price_of
from twosettle.mechanisms.portfolio.terms import ExactContract, PortfolioTerms


def _figure(number: Decimal) -> str:
    return f"{number:z,.6f}".rstrip("0").removesuffix(".")


def _direction(mwh: Decimal) -> str:
    if not mwh:
        return "in balance"
    return f"{_figure(abs(mwh))} MWh {'long' if mwh > 0 else 'short'}"


def _contract_price(contract: ExactContract, spot: Decimal | None) -> str:
    """Says how a contract's price came about."""
    rule = contract.price_rule
    text = "the fixed price"
    if rule.spot_factor and spot is not None:
        text = f"spot {_figure(spot)}"
        if rule.spot_factor != 1:
            text = f"{_figure(rule.spot_factor)} × {text}"
        if rule.fixed:
            text += f" {'+' if rule.fixed > 0 else '−'} {_figure(abs(rule.fixed))}"
    unbounded, price = rule._replace(floor=None, cap=None).at(spot), rule.at(spot)
    if unbounded is not None and price is not None and price != unbounded:
        text += ", raised to the floor" if price > unbounded else ", cut to the cap"
    return text


def _label(line: AccountLine, contracts: dict[str, ExactContract], spot: Decimal | None) -> str:
    assert line.mwh is not None and line.price is not None
    mwh, price = _figure(abs(line.mwh)), _figure(line.price)
    if line.mwh > 0:
        deal = f"sold {mwh} MWh to {line.counterparty}"
    else:
        deal = f"bought {mwh} MWh from {line.counterparty}"
    if line.kind == "imbalance":
        return f"Imbalance: {deal} at the {line.reference} price, {price}"
    if line.kind == "trade":
        return f"{f'Trade {line.reference}'.strip()}: {deal} at {price}"
    contract = contracts[line.reference]
    share = "" if contract.share is None else f", {_figure(100 * contract.share)}% of the meter"
    return f"Contract {line.reference}{share}: {deal} at {price} ({_contract_price(contract, spot)})"


def _energy_story(accounts: Accounts, name: str) -> str:
    metered, sold, bought, imbalance = accounts.energy()[name]
    if metered is None or sold is None or bought is None or imbalance is None:
        return "The imbalance is not known yet, since a reading or an auction's delivery is missing."
    story = f"{_figure(sold)} MWh sold and {_figure(bought)} bought"
    if name != HOUSE:
        story = f"{_figure(abs(metered))} MWh {'drawn' if metered < 0 else 'fed in'}, with {story},"
    story += f" leave {name} {_direction(imbalance)}."
    if auctioned := accounts.inputs.auctioned_mwh.get(name):
        way = "delivered in" if auctioned > 0 else "received from"
        story += f" That counts {_figure(abs(auctioned))} MWh {way} the platform's auctions, and paid there."
    return story


def _price_story(terms: PortfolioTerms, accounts: Accounts, name: str) -> str:
    """Says why a member's imbalance got its price. It gives the net's direction, and never its size."""
    imbalance, prices = accounts.imbalance_mwh[name], accounts.inputs.prices
    if not imbalance:
        return ""
    own_name, own_price = price_of(imbalance, prices)
    if terms.imbalance == "own":
        return (
            f"Under the rule `own` that gets the {own_name} price, as it would alone, so pooling saved it "
            "nothing."
        )
    net_name, net_price = price_of(accounts.net_mwh, prices)
    if not net_name:
        return "Its price follows the whole portfolio's direction, which is not known yet."
    whole = "in balance" if net_name == "spot" else net_name
    story = f"The whole portfolio was {whole}, so under the rule `shared` that gets the {net_name} price."
    if own_price is None or net_price is None:
        return story
    if saved := imbalance * (net_price - own_price):
        effect = f"saved it {_figure(saved)}" if saved > 0 else f"cost it {_figure(-saved)}"
        return f"{story} Alone it would get the {own_name} price, {_figure(own_price)}: pooling {effect}."
    return f"{story} Alone it would get the same, so pooling saved it nothing."


def _story(terms: PortfolioTerms, accounts: Accounts, name: str) -> str:
    net = "not known yet" if accounts.net_mwh is None else _direction(accounts.net_mwh)
    if name == GRID:
        return f"The grid operator settles the whole portfolio's imbalance, which is {net}."
    if name == HOUSE:
        return (
            f"{_energy_story(accounts, name)} The house settles each member's imbalance, and with the grid "
            f"operator that of the whole portfolio, which is {net}."
        )
    if name not in accounts.imbalance_mwh:
        return "This account is outside the portfolio. It has trades and contracts, and no imbalance here."
    return f"{_energy_story(accounts, name)} {_price_story(terms, accounts, name)}".strip()


def explain_account(terms: PortfolioTerms, accounts: Accounts, name: str) -> Explanation:
    contracts, spot = {each.id: each for each in terms.exact_contracts}, accounts.inputs.prices.spot
    own = [line for line in accounts.lines().get(name, ()) if line.mwh and line.amount is not None]

    def lines_of(part: Part) -> list[Line]:
        chosen = (line for line in own if line.part == part)
        return [Line(_label(line, contracts, spot), Fraction(line.amount or ZERO)) for line in chosen]

    with localcontext(EXACT):
        return Explanation(_story(terms, accounts, name), lines_of("day_ahead"), lines_of("real_time"))
