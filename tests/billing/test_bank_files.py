import io
import json
from datetime import date

import pytest
from openpyxl import Workbook

from tests.billing.support import FEBRUARY, JANUARY, issue, post
from twosettle.errors import Refusal

HEADER = "Date,Amount,Currency,Reference\n"


@pytest.fixture
def billed(desk):
    """mill owes 1,250.50 and old-mill 20, and farm is owed both."""
    for name in ("mill", "old-mill", "farm"):
        desk.join(name)
    post(desk, JANUARY, {"mill": "-1250.50", "old-mill": "-20"})
    issue(desk, "2029-01")
    return desk


def send(desk, content, **query):
    content = content.encode() if isinstance(content, str) else content
    return desk.remote.order("POST", "/uploads/cash", content, **query)


def fates(outcome):
    return [(each["status"], each["reason"]) for each in outcome["answer"]["payments"]]


def outstanding(desk):
    return {each["participant"]: each["outstanding"] for each in desk.remote.get("/statements")["statements"]}


def workbook():
    book, out = Workbook(), io.BytesIO()
    book.active.append(["Booking date", "Details", "Amount"])
    book.active.append([date(2029, 2, 13), "mill-EUR-0001", 1250.5])
    book.active.append([date(2029, 2, 14), "farm-EUR-0001", -1270.5])
    book.save(out)
    return out.getvalue()


LAYOUTS = {
    "plain": f"{HEADER}2029-02-13,1250.50,EUR,Thanks: mill-EUR-0001.\n"
    "2029-02-14,-1270.50,EUR,farm-EUR-0001\n",
    "german": (
        "Konto;DE00 0000\nZeitraum;01.02.2029 - 28.02.2029\n\n"
        "Buchungstag;Valuta;Empfänger;Verwendungszweck;Betrag;Währung;Info\n"
        "13.02.2029;14.02.2029;Mühle;SVWZ+MILL-EUR-00 01;1.250,50;EUR;Umsatz gebucht\n"
        "14.02.2029;14.02.2029;Hof;FARMEUR0001;-1.270,50;EUR;Umsatz gebucht\n"
    ).encode("cp1252"),
    "dutch": (
        '"Datum","Naam","Af Bij","Bedrag (EUR)","Mededelingen"\n'
        '"20290213","Molen","Bij","1250,50","mill-EUR-0001-1"\n'
        '"20290214","Hoeve","Af","1270,50","farm eur 0001"\n'
    ),
    "two columns": (
        "Date,Description,Paid out,Paid in,Balance\n"
        '13/02/2029,mill-EUR-0001,,"1,250.50",2000.00\n14/02/2029,farm-EUR-0001,"1,270.50",,729.50\n'
    ),
    "a type": "Date,Type,Amount,Memo\n2029-02-13,CREDIT,1250.5,mill-EUR-0001\n"
    "2029-02-14,DEBIT,1270.5,farm-EUR-0001\n",
    "workbook": workbook(),
}


def test_each_banks_layout_gives_the_same_payments_and_they_count_once(billed):
    tried = {name: send(billed, content, dry_run=True) for name, content in LAYOUTS.items()}
    assert billed.entries(part="cash") == []
    for name, outcome in tried.items():
        assert (name, outcome["changes"]) == (name, tried["plain"]["changes"])
    assert send(billed, LAYOUTS["plain"], expect=tried["plain"]["digest"])["changed"]
    for content in LAYOUTS.values():
        again = send(billed, content)
        assert not again["changed"] and fates(again) == [("recorded_before", None)] * 2
    assert outstanding(billed) == {"mill": "0.00", "old-mill": "-20.00", "farm": "0.00"}


def test_a_row_that_leaves_doubt_is_left_with_its_reason(billed):
    post(billed, FEBRUARY, {"mill": "-5"})
    issue(billed, "2029-02", "mill")
    billed.remote.post("/statements/mill-EUR-0002/credit-note", {"reason": "A slip"})
    cash = {"id": "by hand", "participant": "mill", "currency": "EUR", "amount": "7"}
    billed.remote.post("/ledger/cash", cash)
    rows = {
        "20,EUR,Rent,": "it names no statement",
        "20,EUR,saw-mill-EUR-0001,": "it names no statement",
        "20,EUR,mill-EUR-00012,": "it names no statement",
        "20,EUR,OLD MILL EUR 0001,": "it may be for mill-EUR-0001 or old-mill-EUR-0001",
        "20,EUR,mill-EUR-0001 FARM-EUR-0001,": "it may be for farm-EUR-0001 or mill-EUR-0001",
        "20,USD,mill-EUR-0001,": "that is in EUR",
        "-20,EUR,mill-EUR-0001,": "1,250.50 EUR is to be received on that",
        "21,EUR,old-mill-EUR-0001,": "only 20.00 EUR is outstanding on that",
        "1.001,EUR,mill-EUR-0001,": "it is not in whole units of 0.01 EUR",
        "5,EUR,mill-EUR-0002,": "that was cancelled by mill-EUR-0003",
        "5,EUR,mill-EUR-0003,": "that is the credit note for mill-EUR-0002",
        "7,EUR,mill-EUR-0001,": "it may be the payment by hand, which is recorded already",
        "20,EUR,mill-EUR-0001,Rejected": "the bank gives its state as 'Rejected'",
    }
    outcome = send(billed, f"{HEADER.strip()},Status\n" + "".join(f"2029-02-13,{row}\n" for row in rows))
    assert fates(outcome) == [("left", reason) for reason in rows.values()] and not outcome["changed"]


def test_equal_rows_are_payments_of_their_own_and_a_longer_export_adds_only_what_is_new(billed):
    row = "2029-02-13,10,EUR,old-mill-EUR-0001\n"
    send(billed, HEADER + row)
    assert fates(send(billed, HEADER + 3 * row)) == [
        ("recorded_before", None),
        ("recorded", None),
        ("left", "that is paid already"),
    ]
    first = send(billed, HEADER + row)["answer"]["payments"][0]["id"]
    billed.remote.post("/ledger/reversals", {"id": first, "reason": "Bounced"})
    assert fates(send(billed, HEADER + row)) == [("recorded_before", "it was reversed since")]
    assert outstanding(billed)["old-mill"] == "-10.00"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("Day,Sum,Text\n2029-02-13,5,x\n", "--date-column Day"),
        ("Date,Sum,Text\n2029-02-13,5,x\n", "--amount-column Sum"),
        ("Date,Amount\n2029-02-13,5\n", "reference"),
        (f"{HEADER}2029-02-13,5,EUR,mill-EUR-0001\n2029-02-13,5o,EUR,x\n", "line 3.*not a number"),
        (f"{HEADER}2029-02-13,5,EUR,mill-EUR-0001\n2029-02-13,,EUR,x\n", "line 3.*one amount"),
        (f"{HEADER}03/02/2029,5,EUR,mill-EUR-0001\n", "--date-order"),
        ("Date;Amount;Text\n2029-02-13;1.250;mill-EUR-0001\n", "--decimal"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_whole_by_its_cause(billed, content, cause):
    with pytest.raises(Refusal, match=cause):
        send(billed, content)
    assert billed.entries(part="cash") == []


def test_a_file_with_no_currency_is_asked_about_once_there_are_two(billed):
    post(billed, JANUARY, {"mill": "-5"}, currency="USD")
    issue(billed, "2029-01")
    content = "Day,Sum,Text\n2029-02-13,5,mill-USD-0001\n"
    columns = {"date_column": "day", "amount_column": "sum"}
    with pytest.raises(Refusal, match="--currency EUR or --currency USD"):
        send(billed, content, **columns)
    assert fates(send(billed, content, currency="usd", **columns)) == [("recorded", None)]


def test_the_command_previews_records_and_names_an_id_for_what_it_leaves(billed, command, tmp_path):
    (file := tmp_path / "bank.csv").write_text(f"{LAYOUTS['plain']}2029-02-15,20,EUR,the usual\n")
    shown = command("ledger", "import", str(file), "--preview")
    assert "It would record 2 payments" in shown and "it names no statement" in shown
    left = json.loads(command("ledger", "import", str(file), "--json").splitlines()[-1])
    command("ledger", "cash", "old-mill", "--id", left["id"], "--currency", "EUR", "--received", "20")
    assert "recorded before: 3 payments" in command("ledger", "import", str(file))
