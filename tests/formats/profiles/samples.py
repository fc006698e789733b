"""A synthetic file in each provider's layout, with what it holds. The values are made up."""
# ruff: noqa: E501

from typing import NamedTuple

from tests.formats.files import workbook


class Sample(NamedTuple):
    profile: str
    content: str | bytes
    start: str
    minutes: int
    values: dict[str, str]
    """By meter, in kWh, or under `price`. A star marks an estimate."""
    options: dict = {}  # noqa: RUF012


def _across(label, values):
    return ";".join([label, *values, ""])


_MMS = 'C,NEMP.WORLD,{},AEMO,PUBLIC,2025/03/04,10:00:09,0000000001,X,0000000002\n{}C,"END OF REPORT",9\n'
_OMIE = "OMIE - Mercado de electricidad;Fecha Emisión :03/03/2025 - 13:25;;04/03/2025;Precio del mercado diario;;;;\n\n"
_HOURS = [str(hour) for hour in range(1, 25)]
_QUARTERS = [f"H{hour}Q{quarter}" for hour in range(1, 25) for quarter in range(1, 5)]
_FLUVIUS = '04-03-2025;{};04-03-2025;{};="541400000000000001";1SAG1;Digitale meter;{};{};kWh;{};\n'

SAMPLES = {
    "aemo scada": Sample(
        "aemo",
        _MMS.format(
            "DISPATCHSCADA",
            "I,DISPATCH,UNIT_SCADA,1,SETTLEMENTDATE,DUID,SCADAVALUE,LASTCHANGED\n"
            'D,DISPATCH,UNIT_SCADA,1,"2025/03/04 10:05:00",WF1,12,"2025/03/04 10:00:09"\n'
            'D,DISPATCH,UNIT_SCADA,1,"2025/03/04 10:05:00",WF2,24,"2025/03/04 10:00:09"\n',
        ),
        *("2025-03-04 00:00", 5, {"WF1": "1000", "WF2": "2000"}),
    ),
    "aemo dispatch": Sample(
        "aemo",
        _MMS.format(
            "DISPATCHIS",
            "I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO,INTERVENTION,TOTALOBJECTIVE\n"
            'D,DISPATCH,CASE_SOLUTION,2,"2025/03/04 10:05:00",1,0,-5\n'
            "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,DISPATCHINTERVAL,INTERVENTION,RRP,RAISE6SECRRP\n"
            'D,DISPATCH,PRICE,5,"2025/03/04 10:05:00",1,NSW1,20250304073,0,85.5,1\n'
            'D,DISPATCH,PRICE,5,"2025/03/04 10:05:00",1,SA1,20250304073,0,-20,2\n'
            "I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,TOTALDEMAND\n"
            'D,DISPATCH,REGIONSUM,9,"2025/03/04 10:05:00",1,NSW1,7000\n'
            'D,DISPATCH,REGIONSUM,9,"2025/03/04 10:05:00",1,SA1,1000\n',
        ),
        *("2025-03-04 00:00", 5, {"price": "-20"}, {"where": ["REGIONID=SA1"]}),
    ),
    "aemo price and demand": Sample(
        "aemo",
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        "SA1,2025/03/04 10:05:00,1000.5,40,TRADE\nSA1,2025/03/04 10:10:00,1001,50.25,TRADE\n",
        *("2025-03-04 00:00", 5, {"price": "40 50.25"}),
    ),
    "entsoe prices": Sample(
        "entsoe",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)",'
        '"Intraday Price (EUR/MWh)"\n'
        '"26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET)","BZN|ZZ","Without Sequence","4.5","",""\n'
        '"26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET)","BZN|ZZ","Without Sequence","5.5","",""\n',
        *("2025-10-26 00:45", 15, {"price": "4.5 5.5"}),
    ),
    "entsoe generation": Sample(
        "entsoe",
        '"Area","MTU","Solar  - Actual Aggregated [MW]","Marine  - Actual Aggregated [MW]"\n'
        '"BZN|ZZ","04.03.2025 00:00 - 04.03.2025 01:00 (EET/EEST)","1","n/e"\n'
        '"BZN|ZZ","04.03.2025 01:00 - 04.03.2025 02:00 (EET/EEST)","2","n/e"\n',
        *("2025-03-03 22:00", 60, {"Solar - Actual Aggregated": "1000 2000"}),
    ),
    "nord pool portal": Sample(
        "nord-pool",
        "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)\n"
        "04.06.2025 00:00:00;04.06.2025 01:00:00;10.5\n04.06.2025 01:00:00;04.06.2025 02:00:00;-1\n",
        *("2025-06-03 22:00", 60, {"price": "10.5 -1"}),
    ),
    "nord pool elspot": Sample(
        "nord-pool",
        "Elspot Prices in DKK/MWh;;;\nData was last updated 31-12-2025;;;\n;Hours;SYS;DK1\n"
        "30-03-2025;01\xa0-\xa002;1,5;2,5\n30-03-2025;02\xa0-\xa003;;\n30-03-2025;03\xa0-\xa004;3;4\n",
        *("2025-03-30 00:00", 60, {"price": "2.5 4"}, {"column": ["DK1"]}),
    ),
    "omie hours": Sample(
        "omie",
        f"{_OMIE}{_across('', _HOURS)}\n{_across('Precio marginal (Cent/kWh)', ['  2,899'] * 24)}\n"
        f"{_across('Demanda+bombeos (MWh)', ['  21.704'] * 24)}\n;;;;\n".encode("latin-1"),
        *("2025-03-03 23:00", 60, {"price": "28.99 " * 24}),
    ),
    "omie quarters": Sample(
        "omie",
        f"{_OMIE}{_across('', _QUARTERS)}\n"
        f"{_across('Precio marginal en el sistema español (EUR/MWh)', ['1,00'] * 96)}\n"
        f"{_across('Precio marginal en el sistema portugués (EUR/MWh)', map(str, range(96)))}\n",
        *("2025-03-03 23:00", 15, {"price": " ".join(map(str, range(96)))}, {"column": ["*portugués*"]}),
    ),
    "omie marginalpdbc": Sample(
        "omie",
        "MARGINALPDBC;\n" + "".join(f"2025;03;04;{hour};{hour}.50;{hour}.50;\n" for hour in _HOURS) + "*\n",
        *("2025-03-03 23:00", 60, {"price": " ".join(f"{hour}.5" for hour in _HOURS)}),
    ),
    "opcom": Sample(
        "opcom",
        '"PIP si volum tranzactionat pentru ziua de livrare: 04/03/2025"\n\n'
        '"","Pret mediu [lei/MWh]","Volum [MWh]","Rezolutie"\n"ROPEX_DAM_Base (1-24)","550.00","40000.0","PT15M"\n'
        '"ROPEX_DAM_Peak (33-80)","900.00","21000.0","PT15M"\n\n'
        '"Zona de tranzactionare","Interval","Pret de Inchidere a Pietei [lei/MWh]","Volum Tranzactionat [MW]",'
        '"Rezolutie"\n"Romania","1","500.00","1000.0","PT15M"\n"Romania","2","600.00","1000.0","PT15M"\n',
        *("2025-03-03 23:00", 15, {"price": "500 600"}),
    ),
    "ercot real time": Sample(
        "ercot",
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
        "SettlementPointPrice,DSTFlag\n11/02/2025,2,2,HB_X,HU,19.1,Y\n11/02/2025,2,2,LZ_Y,LZ,21.88,Y\n",
        *("2025-11-02 07:15", 15, {"price": "19.1"}, {"where": ["SettlementPointName=HB_X"]}),
    ),
    "ercot wind": Sample(
        "ercot",
        "DELIVERY_DATE,HOUR_ENDING,SYSTEM_WIDE_GEN,STWPF_SYSTEM_WIDE,DSTFlag\n03/04/2025,1,5,9,N\n03/04/2025,2,6,9,N\n",
        *("2025-03-04 06:00", 60, {"SYSTEM_WIDE_GEN": "5000 6000"}),
    ),
    "caiso": Sample(
        "caiso",
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,POS,MW,GROUP\n"
        + "".join(
            f"2025-03-04T0{hour}:00:00-00:00,2025-03-04T0{hour + 1}:00:00-00:00,2025-03-03,{hour + 17},0,HUB,DAM,{part},{part}_PRC,1,{price},{group}\n"
            for group, part, hour, price in (
                (1, "LMP", 1, 31),
                (1, "LMP", 0, 30),
                (2, "MCC", 0, 2),
                (2, "MCC", 1, 3),
            )
        ),
        *("2025-03-04 00:00", 60, {"price": "30 31"}),
    ),
    "elia": Sample(
        "elia",
        "Datetime;Resolution code;Region;Measured & Upscaled;Most recent forecast;Monitored capacity;Load factor\n"
        "2025-03-04T00:15:00+01:00;PT15M;North;8;9;50;0.16\n2025-03-04T00:00:00+01:00;PT15M;North;4;9;50;0.08\n",
        *("2025-03-03 23:00", 15, {"Measured & Upscaled": "1000 2000"}),
    ),
    "smard": Sample(
        "smard",
        "Datum von;Datum bis;Wind Offshore [MWh] Originalauflösungen\n"
        "04.03.2025 00:00;04.03.2025 00:15;1.459\n04.03.2025 00:15;04.03.2025 00:30;981\n",
        *("2025-03-03 23:00", 15, {"Wind Offshore": "1459000 981000"}),
    ),
    "energinet": Sample(
        "energinet",
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
        "2025-03-04 22:00;2025-03-04 23:00;DK2;700,5;95,5\n2025-03-04 21:00;2025-03-04 22:00;DK2;7,5;1,0\n",
        *("2025-03-04 21:00", 60, {"price": "1 95.5"}),
    ),
    "fingrid": Sample(
        "fingrid",
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu\n"
        "643000000000000001;8716867000030;PT15M;kWh;BN01;2025-03-04T22:00:00Z;2,126000;OK\n"
        "643000000000000001;8716867000030;PT15M;kWh;BN01;2025-03-04T22:15:00Z;1,000000;Arvioitu\n",
        *("2025-03-04 22:00", 15, {"643000000000000001-BN01": "2.126 1*"}),
    ),
    "enedis": Sample(
        "enedis",
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Grandeur metier;Etape metier;"
        "Unite;Pas en minutes\n00000000000077;Courbe de charge;04/03/2025;05/03/2025;Energie active;Consommation;"
        "Comptage Brut;W;\nHorodate;Valeur\n2025-03-04T00:30:00+01:00;400\n2025-03-04T01:00:00+01:00;600\n",
        *("2025-03-03 23:00", 30, {"00000000000077": "0.2 0.3"}),
    ),
    "enedis r63": Sample(
        "enedis",
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;Unité;Horodate;"
        "Valeur;Nature;Pas;Indice de vraisemblance;Etat complémentaire\n"
        "00000000000077;2025-03-04 00:00:00;2025-03-05 00:00:00;PA;CONS;BRUT;W;2025-03-04 00:30:00;400;B;PT30M;0;0\n"
        "00000000000077;2025-03-04 00:00:00;2025-03-05 00:00:00;PA;CONS;BRUT;W;2025-03-04 01:00:00;600;E;PT30M;0;0\n",
        *("2025-03-03 23:00", 30, {"00000000000077": "0.2 0.3*"}),
    ),
    "fluvius": Sample(
        "fluvius",
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;Volume;Eenheid;"
        "Validatiestatus;Omschrijving\n"
        + _FLUVIUS.format("06:45:00", "07:00:00", "Afname Nacht", "1,026", "Uitgelezen")
        + _FLUVIUS.format("06:45:00", "07:00:00", "Injectie Nacht", "3,000", "Uitgelezen")
        + _FLUVIUS.format("07:00:00", "07:15:00", "Afname Dag", "2,500", "Geschat")
        + _FLUVIUS.format("07:00:00", "07:15:00", "Injectie Dag", "", "Geen verbruik"),
        *(
            "2025-03-04 05:45",
            15,
            {"541400000000000001-Afname": "1.026 2.5*", "541400000000000001-Injectie": "3"},
        ),
    ),
    "e-redes": Sample(
        "e-redes",
        workbook(
            Leituras=[
                *(["Dados Globais"], [], ["CPE", "PT0002000000000000AA"], ["Funções", "Consumo registado"]),
                *(["", "Estado"], ["Mês/Ano", "julho 2025"], ["Intervalo:", "15 min"], []),
                ["Data", "Hora", "Consumo registado (kW)", "Estado", "Injeção registada (kW)", "Estado"],
                ["2025/07/04", "00:15", "1,200", "Real", "4", "Estimado"],
                ["2025/07/04", "00:30", "2,400", "Estimado", "8", "Real"],
            ]
        ),
        *("2025-07-03 23:00", 15, {"Consumo registado": "0.3 0.6*", "Injeção registada": "1* 2"}),
    ),
    "esb networks": Sample(
        "esb-networks",
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
        "10000000001,000000000024000001,3.000,Active Import Interval (kW),04-07-2025 01:00\n"
        "10000000001,000000000024000001,1.000,Active Import Interval (kW),04-07-2025 00:30\n"
        "10000000001,000000000024000001,5.000,Active Export Interval (kW),04-07-2025 00:30\n",
        *("2025-07-03 23:00", 30, {"10000000001-Export": "2.5", "10000000001-Import": "0.5 1.5"}),
    ),
    "sma": Sample(
        "sma",
        "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3\n\n"
        ";SN: 21001;SN: 21001;SN: 21002;SN: 21002\n;SB 4000TL;SB 4000TL;SB 4000TL;SB 4000TL\n;21001;21001;21002;21002\n"
        ";Gesamtertrag;Leistung;Gesamtertrag;Leistung\n;Counter;Analog;Counter;Analog\n"
        "dd/MM/yyyy HH:mm:ss;kWh;kW;kWh;kW\n04/03/2025 10:00:00;510,400;1,200;20,000;1,200\n"
        "04/03/2025 10:05:00;510,500;1,200;20,100;1,200\n04/03/2025 10:10:00;510,700;2,400;20,400;3,600\n",
        *("2025-03-04 09:00", 5, {"21001": "0.1 0.2", "21002": "0.1 0.3"}, {"timezone": "Europe/Berlin"}),
    ),
}
