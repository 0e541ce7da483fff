"""Agencies' own files, read with no option but the column, the sheet, a filter and the sum."""

import numpy as np
import pytest

from fracepi.data import read_series, read_table
from fracepi.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::fracepi.errors.FracepiWarning")

ITALY = "dpc-covid19-ita-andamento-nazionale.csv"
CONFIRMED = "time_series_covid19_confirmed_global.csv"
DEATHS = "time_series_covid19_deaths_global.csv"
WHO = "WHO-COVID-19-global-data.csv"
SPAIN = "es_isciii_serie_historica_acumulados.csv"
NOWCAST = "de_rki_Nowcasting_Zahlen_csv.csv"
WORKBOOK = "de_rki_Fallzahlen_Kum_Tab.xlsx"
AUSTRIA = "at_ages_CovidFaelle_Timeline.csv"
SAUDI = {"where": {"Country/Region": "Saudi Arabia"}}

FACTS = [
    (ITALY, "nuovi_positivi", {}, 1781, "2020-03-21", 6557),
    (CONFIRMED, None, SAUDI, 219, "2020-08-20", 303973),
    (DEATHS, None, SAUDI, 219, "2020-08-20", 3548),
    (CONFIRMED, None, {"where": {"Country/Region": "China"}, "sum": True}, 219, "2020-02-13", 59895),
    (WHO, "New_cases", {"where": {"Country": "China"}}, 167, "2020-02-13", 15152),
    ("influenza_england_1978_school.csv", "in_bed", {}, 14, "1978-01-27", 298),
    ("curve-flu1918SF.txt", None, {}, 63, 32, 2319),
    ("curve-flu1918SF.txt", "2", {}, 63, 32, 2319),
    ("curve-plague-bombay.xlsx", "cases1", {}, 35, 19, 925),
    (SPAIN, "PCR+", {"where": {"CCAA": "MD"}}, None, "2020-04-01", 41056),
    (NOWCAST, "Schätzer_Neuerkrankungen", {}, 360, "2020-03-10", 2573),
    (NOWCAST, "Schätzer_Reproduktionszahl_R", {}, 360, "2020-03-10", 3.41),
    (WORKBOOK, "Anzahl COVID-19-Fälle", {"sheet": "Fälle-Todesfälle-gesamt"}, 382, "2020-09-01", 243599),
    (AUSTRIA, "AnzahlFaelle", {"where": {"Bundesland": "Österreich"}}, 277, "2020-11-03", 6352),
    ("fr_sentinelles_incidence-PAY-3.csv", "inc", {}, 1832, "2019-02-10", 394286),
    ("us_cdc_ILINet.csv", "ILITOTAL", {}, 1095, "2018-02-03", 85985),
    ("jp_nagano_test_count_sjis.csv", "陽性_人数", {}, 65, "2020-04-13", 7),
]


@pytest.mark.parametrize(("file", "column", "options", "count", "time", "value"), FACTS)
def test_published_value_is_read(shared, file, column, options, count, time, value):
    series = read_series(shared / "data" / file, column, **options)
    assert count in (None, len(series))
    assert series.values[series.t == (np.datetime64(time) if isinstance(time, str) else time)] == [value]
    assert series.warnings == ()


def test_namibia_is_not_a_missing_value(shared):
    table = read_table(shared / "data" / WHO)
    by_code = table.series("Cumulative_cases", where={"Country_code": "NA"})
    assert (
        by_code.values.tolist()
        == table.series("Cumulative_cases", where={"country": "namibia"}).values.tolist()
    )


def test_empty_column_is_refused_with_those_that_have_values(shared):
    with pytest.raises(DataError, match=r"`CASOS` is empty.*`PCR\+`.*--column"):
        read_series(shared / "data" / SPAIN, "CASOS", where={"CCAA": "MD"})


def test_national_row_among_the_states_is_noticed(shared):
    table = read_table(shared / "data" / AUSTRIA)
    assert "`Österreich` in `Bundesland` are the total" in table.series("AnzahlFaelle", sum=True).warnings[0]
    states = table.series("AnzahlFaelle", where={"Bundesland!": "Österreich"}, sum=True)
    assert states.warnings == ()
    assert states.values[states.t == np.datetime64("2020-11-03")] == [6352]


def test_workbook_with_several_tables_needs_a_sheet_or_a_telling_column(shared):
    with pytest.raises(DataError, match=r"`Fälle-Todesfälle-gesamt`, `BL_7-Tage-Fallzahlen`.*--sheet"):
        read_table(shared / "data" / WORKBOOK)
    assert len(read_series(shared / "data" / WORKBOOK, "Anzahl COVID-19-Fälle")) == 382


def test_fall_in_a_running_total_is_reported(shared):
    assert (
        "running total" in read_series(shared / "data" / ITALY, "deceduti").understood["Negative corrections"]
    )


@pytest.mark.parametrize("name", ["italy", "who-2020", "jhu-confirmed", "jhu-deaths"])
def test_named_data_sets_match_their_local_copies(shared, name, monkeypatch):
    monkeypatch.setenv("FRACEPI_DATA", str(shared / "data"))
    assert read_table(name).warnings == ()
