"""A series that is written in a random mix of forms reads back the same."""

import csv
import datetime as dt
import gzip
import io
import json
import os
import random

import pytest
from epiweeks import Week

GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember".split()  # noqa: SIM905
DATE_FORMS = [
    dt.date.isoformat,
    lambda d: f"{d}T{d.day % 24:02}:30:00",
    lambda d: f"{d} 23:59:59.5+09:00",
    lambda d: f"{d:%Y%m%d}",
    lambda d: f"{d.year}/{d.month}/{d.day}",
    lambda d: f"{d:%d/%m/%Y}",
    lambda d: f"{d:%d.%m.%y}",
    lambda d: f"{d:%d-%m-%Y} 00:00",
    lambda d: f"{d.month}/{d.day}/{d:%y}",
    lambda d: f"{d:%m/%d/%Y} 12:00:00 AM",
    lambda d: f"{d:%d-%b-%y}",
    lambda d: f"{d:%A, %B} {d.day}, {d.year}",
    lambda d: f"{d.day}. {GERMAN[d.month - 1]} {d.year}",
    lambda d: str((d - dt.date(1899, 12, 30)).days),
]
WEEK_FORMS = ["{}-W{:02}", "{}W{:02}", "{}{:02}", "{}-{:02}", "{1}/{0}"]
# Thousands mark and decimal mark.
NUMBER_FORMS = [("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\xa0", ","), ("'", ".")]
MISSING = ["", "NA", "n/a", ".", "-", "X", "NaN", "null", "#N/A", "..", ":"]
PLACES = {
    "utf-8": "Łódź 東京",
    "utf-8-sig": "São Paulo",
    "utf-16": "Łódź 東京",
    "utf-16-le": "Kärnten",
    "utf-16-be": "Kärnten",
    "cp1252": "Île-de-France",
    "cp932": "長野県",
    "cp949": "서울",
    "cp1251": "Москва",
}


def make_times(rng, count):
    """The time columns' names, each row's cells, and the times that they mean."""
    kind = rng.choice(["date", "date", "date", "week", "number"])
    if kind == "number":
        first, step = rng.randrange(5), rng.choice([1, 1, 7])
        times = [first + step * i for i in range(count)]
        return [rng.choice(["day", "t", "Time"])], [[str(time)] for time in times], times
    if kind == "date":
        first = dt.date(1960, 1, 1) + dt.timedelta(rng.randrange(23000))
        days = [first + dt.timedelta(i) for i in range(count)]
        form = rng.choice(DATE_FORMS)
        return (
            [rng.choice(["date", "Datum", "Report date"])],
            [[form(d)] for d in days],
            [str(d) for d in days],
        )
    system, year = rng.choice([("iso", 2015), ("iso", 2009), ("cdc", 2014), ("cdc", 2008)])
    weeks = [Week(year, 45, system) + i for i in range(count)]
    ends = [str(week.enddate()) for week in weeks]
    if rng.random() < 0.5:
        return ["Year", "Week"], [[str(week.year), str(week.week)] for week in weeks], ends
    form = rng.choice(WEEK_FORMS)
    return ["week"], [[form.format(week.year, week.week)] for week in weeks], ends


def make_values(rng, count):
    values = [
        rng.choice([None, 0, -rng.randrange(1, 90), *[int(10 ** rng.uniform(0, 7))] * 9])
        for _ in range(count)
    ]
    values[rng.randrange(count)] = rng.choice([1234567, 12.5])  # which shows the decimal mark
    return values


def make_rows(rng, place, spell, bare):
    """The table's rows, the options that choose the series, and the series."""
    count = rng.randrange(14, 40)
    names, times, meant = make_times(rng, count)
    values = make_values(rng, count)
    expected = dict(zip(meant, values, strict=True))
    order = rng.choice([list(range(count)), list(range(count))[::-1], rng.sample(range(count), count)])
    shape = "plain" if bare else rng.choice(["plain", "long", "wide", "headless"])
    if shape == "wide" and len(names) == 1 and not times[0][0].isdecimal():
        rows = [["Area", *(times[i][0] for i in order)], ["Elsewhere", *(spell(i) for i in order)]]
        return [*rows, [place, *(spell(values[i]) for i in order)]], {"where": {"area": place}}, expected
    if shape == "headless" and len(names) == 1 and not times[0][0].isdecimal():
        return [[*times[i], spell(values[i])] for i in order], {"column": "2"}, expected
    head, options = [*names, "Cases", "Deaths"], {"column": rng.choice(["Cases", " cases", "CASES"])}
    rows = [[*times[i], spell(values[i]), spell(rng.randrange(500))] for i in order]
    if shape == "long":
        head, options["where"] = [*head, "Area"], {"AREA": f" {place.upper()}"}
        rows = [each for row in rows for each in ([*row, place], [*row[:-2], "1", "0", "Elsewhere"])]
    if bare:
        return [head, *rows], options, expected
    above = [["", *["Counts"] * (len(head) - 1)]] * (rng.random() < 0.15)
    units = [[*[""] * len(names), "persons", "persons"]] * (rng.random() < 0.15)
    total = [["Total", *[""] * (len(names) - 1), spell(999), spell(99)]] * (rng.random() < 0.3)
    table = [[*row, *[""] * (len(head) - len(row))] for row in (*above, head, *units, *rows, *total)]
    columns = list(range(len(head)))[:: rng.choice([1, 1, 1, -1])]
    return [[row[c] for c in columns] for row in table], options, expected


def surround(rng, rows):
    above = [
        [],
        [["Weekly bulletin no. 12"]],
        [["Cases, by area"], []],
        [["Exported", "2024-01-05"], ["Rows", "14"], []],
    ]
    below = [
        [],
        [[], []],
        [[], ["Source: Ministry of Health, 2024"]],
        [["* Provisional; see note 2"], ["2024-01-05"]],
    ]
    return [*rng.choice([*above, [['# a comment, with 3 marks; and a " quote']]]), *rows, *rng.choice(below)]


def as_text(rng, rows, encoding):
    separator = rng.choice([",", ";", "\t", "|", "spaces"])
    newline = rng.choice(["\n", "\r\n", "\r"])
    if separator == "spaces":
        text = newline.join("   ".join(f"{cell or 'NA':>12}" for cell in row) for row in rows)
    else:
        pad = rng.choice(["", "", " "])
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            file := io.StringIO(), delimiter=separator, lineterminator=newline, quoting=quoting
        )
        writer.writerows([[pad + cell + pad for cell in row] for row in rows])
        text = file.getvalue()
    data = text.replace("\xa0", "\xa0" if "cp9" not in encoding else " ").encode(encoding)
    return gzip.compress(data) if rng.random() < 0.1 else data


def write(seed, xlsx, ods):
    rng = random.Random(seed)
    container = rng.choice(["text"] * 7 + ["xlsx", "ods", "json"])
    encoding = rng.choice(list(PLACES))
    thousands, decimal = rng.choice(NUMBER_FORMS)
    missing, typed = rng.choice(MISSING), container != "text" and rng.random() < 0.5

    def spell(value):
        if value is None or typed:
            return missing if value is None else value
        return f"{value:,}".translate({ord(","): thousands, ord("."): decimal})

    rows, options, expected = make_rows(rng, PLACES[encoding], spell, bare=container == "json")
    if container == "json":
        return json.dumps([dict(zip(rows[0], row, strict=True)) for row in rows[1:]]), options, expected
    rows = surround(rng, rows)
    if container == "text":
        data = as_text(rng, rows, encoding if "März" not in str(rows) or "cp" not in encoding else "utf-8")
        return data, options, expected
    return xlsx({"Data": rows}) if container == "xlsx" else ods(rows), options, expected


@pytest.mark.parametrize("batch", range(int(os.environ.get("FRACEPI_TEST_BATCHES", "8"))))
def test_series_reads_back_the_same(pairs, xlsx, ods, batch):
    for seed in range(50 * batch, 50 * batch + 50):
        content, options, expected = write(seed, xlsx, ods)
        found = pairs(content, **options)
        assert found == expected, f"seed {seed}"
        assert list(found) == sorted(found)
