"""One series, written in random layouts. Each reads back equal or is refused, and none differs."""

import os
import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from itertools import accumulate
from zoneinfo import ZoneInfo

from tests.formats.files import readings, utc, workbook
from twosettle.errors import Refusal

SEEDS = 5_000 if os.environ.get("TWOSETTLE_SOAK") else 300
DAYS = ["2025-03-04", "2025-03-09", "2025-03-30", "2025-07-21", "2025-10-26", "2025-11-02"]
# The words for start, end, date, time, value, quality, actual, estimated and temperature.
LANGUAGES = [
    "Start;End;Date;Time;Energy;Status;Actual;Estimated;Air temperature",
    "INTERVALSTARTTIME;INTERVALENDTIME;DAY;TIME;USAGE;READFLAG;A;E;TEMP",
    "von;bis;Datum;Uhrzeit;Verbrauch;Qualität;gemessen;Ersatzwert;Außentemperatur",
    "Van;Tot;Datum;Tijdstip;Levering;Validatiestatus;Gevalideerd;Geschat;Buitentemperatuur",
    "Début;Fin;Date;Horodate;Valeur;Nature;Réelle;Estimée;Température",
    "Desde;Hasta;Fecha;Hora;Consumo;Estado;Real;Estimado;Temperatura",
]
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%Y"]


class Layout:
    """Draws a series of whole local days, and one way to write it."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.zone = ZoneInfo(draw.choice(["Europe/Brussels", "America/Chicago", "UTC"]))
        self.length = timedelta(minutes=draw.choice([15, 30, 60]))
        day = utc(draw.choice(DAYS)).replace(tzinfo=self.zone)
        first, last = (
            each.astimezone(ZoneInfo("UTC")) for each in (day, day + timedelta(draw.choice([1, 2])))
        )
        self.starts = [first + self.length * row for row in range((last - first) // self.length)]
        self.kwh = [Decimal(draw.randrange(4_000)) / 8 for _ in self.starts]
        self.estimated = [False] * len(self.starts)
        self.words, self.date = draw.choice(LANGUAGES).split(";"), draw.choice(DATES)
        self.options, self.titles = {"timezone": str(self.zone)}, []
        self.mark = draw.choice(".,")

    def times(self):
        starts = [each.astimezone(self.zone) for each in self.starts]
        ends = [(each + self.length).astimezone(self.zone) for each in self.starts]
        start, end, date, time = self.words[:4]

        def written(moments, form=f"{self.date} %H:%M"):
            return [each.strftime(form) for each in moments]

        counts = Counter()
        self.options["day_numbers"] = "1900"
        days = written(starts, self.date)
        return self.draw.choice(
            [
                {start: written(starts)},
                {end: written(ends)},
                {time: written(self.draw.choice([starts, ends]))},
                {time: [each.isoformat() for each in self.draw.choice([starts, ends])]},
                {start: written(starts), end: written(ends)},
                {date: days, start: written(starts, "%H:%M"), end: written(ends, "%H:%M")},
                {time: [f"{a} - {b}" for a, b in zip(written(starts), written(ends), strict=True)]},
                {date: days, "Period": [str(counts.update([day]) or counts[day]) for day in days]},
                {
                    end: [
                        f"{each.toordinal() - 693594 + (each.hour * 60 + each.minute) / 1440:.7f}"
                        for each in ends
                    ]
                },
                {end: written(ends), "Pas": [f"PT{self.length.seconds // 60}M"] * len(ends)},
            ]
        )

    def values(self):
        hours = Decimal(self.length.seconds) / 3600
        unit, scale = self.draw.choice(
            [("kWh", 1), ("Wh", 1000), ("MWh", Decimal("0.001")), ("kW", 1 / hours)]
        )
        numbers = [each * scale for each in self.kwh]
        if unit != "kW" and self.draw.random() < 0.1:
            numbers = list(accumulate(numbers, initial=self.draw.choice([0, 52_000])))[1:]
        cells = [f"{each:f}".replace(".", self.mark) for each in numbers]
        header, place = self.words[4], self.draw.choice(["header", "column", "title", "option"])
        self.titles += [[f"Unit: {unit}"]] * (place == "title")
        self.options |= {"unit": unit} if place == "option" else {}
        columns = {f"{header} [{unit}]" if place == "header" else header: cells}
        return columns | ({"Unit": [unit] * len(cells)} if place == "column" else {})

    def others(self):
        draw, count, columns = self.draw, len(self.starts), {}
        if draw.random() < 0.5:
            self.estimated = [draw.random() < 0.2 for _ in range(count)]
            columns[self.words[5]] = [self.words[6 + each] for each in self.estimated]
        if draw.random() < 0.4:
            columns[self.words[8]] = [str(draw.randrange(30)) for _ in range(count)]
        if draw.random() < 0.3:
            columns[draw.choice(["Contract", "Customer no"])] = ["870000000000000011"] * count
        return columns

    def content(self):
        draw, rest = self.draw, [*self.values().items(), *self.others().items()]
        columns = dict([*self.times().items(), *draw.sample(rest, len(rest))])
        rows = [list(cells) for cells in zip(*columns.values(), strict=True)][:: draw.choice([1, 1, -1])]
        if draw.random() < 0.2:
            rows[9:9] = [[], ["Page 2"], list(columns)]
        self.titles += draw.sample(
            [["Energy report"], ["Exported", "2025-12-13"], [], ["Customer", "Mill"]], draw.randrange(4)
        )
        grid = [
            *self.titles,
            list(columns),
            *rows,
            *draw.choice([[], [["Total", "1"]], [["End of the list"]]]),
        ]
        if draw.random() < 0.05:
            return workbook(Data=grid)
        separator = draw.choice(";\t|,")
        lines = (separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in grid)
        return (
            draw.choice(["\n", "\r\n"])
            .join(lines)
            .encode(draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        )


def test_no_layout_reads_back_differently():
    refused = Counter()
    for seed in range(SEEDS):
        layout = Layout(seed)
        content = layout.content()
        try:
            found = readings(content, **layout.options)
        except Refusal as refusal:
            refused[refusal.code] += 1
            continue
        series = zip(layout.starts, layout.kwh, layout.estimated, strict=True)
        wanted = [
            (start, start + layout.length, kwh / 1000, "estimated" if marked else "actual")
            for start, kwh, marked in series
        ]
        assert [each[1:] for each in found] == wanted, f"seed {seed}"
    assert refused.total() < 0.45 * SEEDS, refused
    assert refused.keys() <= {
        "ambiguous_date",
        "ambiguous_number",
        "ambiguous_stamps",
        "cumulative_values",
    }, refused
