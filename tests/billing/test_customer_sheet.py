import pytest

from twosettle.billing.parties import Party
from twosettle.errors import Refusal
from twosettle.registry.spreadsheet import OF_CUSTOMER

SHEET = """\
Participant;Meter;Legal name;Address;Postal code;Country;VAT number;Payment days;Self-billed tax;Fee tax
hill;hill-1;Hill Wind ApS;"Bakken 1; Nord";0800;dk;DK12345674;30;Reverse charge;7,7 %
hill;hill-2;;;;DK;;;;
mill;;;;;;DK12345675;;;
"""


def send(desk, content):
    return desk.remote.order("POST", "/uploads/participants", content.encode())


def test_billing_details_come_with_the_participants_and_a_repeat_changes_nothing(desk):
    assert {*OF_CUSTOMER} == {*Party.model_fields} - {"name"} | {"legal_name"}
    outcome = send(desk, SHEET)
    assert "set the billing details of 2 participants" in outcome["steps"]
    assert "the tax id of mill" in outcome["warnings"][0]
    stated = {name: each for name, each in desk.remote.get("/billing/customers/hill").items() if each}
    assert stated == {
        **{"name": "Hill Wind ApS", "address": ["Bakken 1", "Nord"], "postcode": "0800", "country": "DK"},
        **{"tax_id": "DK12345674", "payment_days": 30, "self_billed_tax": "reverse_charge", "fee_tax": "7.7"},
    }
    assert not send(desk, SHEET)["changed"]
    (difference,) = send(desk, "participant,payment_days,city\nhill,10,\n")["differences"]
    assert (difference["field"], difference["before"], difference["after"]) == ("payment_days", 30, 10)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("participant,tax_percent\na,25\nb,0.25\n", "line 3.*may be a share"),
        ("participant,country\na,Denmark\n", "line 2.*ISO 3166"),
        ("participant,iban\na,GB82WEST12345698765423\n", "line 2.*check digits"),
        ("participant,meter,city\na,a1,Aarhus\na,a2,Odense\n", "line 3.*another city"),
    ],
)
def test_a_wrong_detail_registers_nothing(desk, rows, cause):
    with pytest.raises(Refusal, match=cause):
        send(desk, rows)
    assert desk.remote.get("/participants") == []
