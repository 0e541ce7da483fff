"""Files that would give wrong numbers if taken at their word. Each is read rightly, warned of, or refused."""

import json
from datetime import date, timedelta

import pytest

DAYS = [date(2020, 3, 5) + timedelta(days) for days in range(12)]
MARCH = {"2020-03-12": 5, "2020-03-13": 8, "2020-03-14": 13}


def table(header, *rows):
    return "\n".join([header, *rows, ""])


def column_of(times, name="date"):
    return table(f"{name},cases", *(f"{time},{7 + row % 3}" for row, time in enumerate(times)))


def warned(series, words):
    return any(words in text for text in series.warnings)


@pytest.mark.parametrize("cell", ["(4)", "4-", "~300", "approximately 300", "300 cases"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_unreadable_last_count_is_not_dropped_as_a_footnote(refusal, cell, gap):
    rows = ["2020-03-12,Lower Saxony,5", "2020-03-13,Lower Saxony,8", f"{gap}2020-03-14,Lower Saxony,{cell}"]
    assert f"`{cell}` is not a number" in refusal(table("date,state,cases", *rows))


def test_bracketed_number_is_offered_as_negative(refusal):
    assert "If it is negative, write -4" in refusal("day,n\n1,5\n2,(4)\n3,8\n")


def test_unreadable_row_of_a_wide_table_is_not_dropped_from_a_sum(refusal):
    text = table("area,2020-03-12,2020-03-13", "A,5,8", "B,1,1", "C,~2,~3")
    assert "`~2` is not a number" in refusal(text, sum=True)


def test_dated_total_is_skipped_if_labelled_and_warned_of_if_not(read, pairs):
    rows = [f"A,{day},{count}" for day, count in MARCH.items()]
    assert pairs(table("area,date,n", *rows, "Total,2020-03-15,26"), sum=True) == MARCH
    text = table("day,n", "1,5", "2,8", "3,7", "4,6", "5,26")
    assert warned(read(text), "The value at 5 is the sum of all the others")
    assert not read(table("day,n", "1,1", "2,1", "3,2", "4,4", "5,8")).warnings


@pytest.mark.parametrize(
    ("header", "gap", "other"),
    [("Date,Cases,,Died on,Deaths", ",", "Died on"), ("Date,Cases,Date,Deaths", "", "Date (3)")],
)
def test_table_beside_another_keeps_its_own_dates(refusal, pairs, header, gap, other):
    right = [*(f"{day},{count}" for day, count in MARCH.items()), *[","] * 9]
    text = table(header, *(f"{day},1,{gap}{cells}" for day, cells in zip(DAYS, right, strict=True)))
    assert f"--time '{other}'" in refusal(text, "Deaths")
    assert pairs(text, "Deaths", time=other) == MARCH
    assert len(pairs(text, "Cases")) == 12


def test_second_wide_table_does_not_take_the_dates_of_the_first(refusal, pairs):
    text = table(
        "area,2020-02-12,2020-02-13,2020-02-14", "A,1,1,1", "", f"area,{','.join(MARCH)}", "B,5,8,13"
    )
    assert "--header 4 reads it" in refusal(text, where={"area": "B"})
    assert pairs(text, header=4) == MARCH


@pytest.mark.parametrize(("label", "total"), [("A", [5, 8, 13]), ("B", [6, 10, 16])])
def test_repeated_wide_header_begins_a_table_only_over_the_same_labels(pairs, label, total):
    text = table("area,2001,2002,2003", "A,5,8,13", "area,2001,2002,2003", f"{label},1,2,3")
    assert list(pairs(text, sum=True).values()) == total


@pytest.mark.parametrize(
    "top", ["area,2020-03-12,,2020-03-13,,2020-03-14,", ",".join(["area", *sorted([*MARCH] * 2)])]
)
def test_measures_under_each_date_are_chosen_as_columns(refusal, pairs, top):
    text = table(top, ",cases,deaths,cases,deaths,cases,deaths", "A,50,5,80,8,130,13", "B,1,0,2,0,3,0")
    assert pairs(text, "Deaths", where={"area": "A"}) == MARCH
    assert list(pairs(text, "cases", sum=True).values()) == [51, 82, 133]
    assert "several columns: `cases`, `deaths`" in refusal(text, where={"area": "A"})


def test_row_of_data_behind_a_hash_is_warned_of(read, pairs):
    text = table(
        "area,date,n", "#1 North,2020-03-12,5", "South,2020-03-12,1", "South,2020-03-13,2", "# a note"
    )
    assert warned(read(text, sum=True), "data in line 2 begins with `#`")
    wide = table(f"Date,{','.join(MARCH)}", "# of cases,5,8,13", "Tests,90,90,90")
    assert pairs(wide, "# of cases") == MARCH


@pytest.mark.parametrize("arrange", [list, sorted])
def test_iso_dates_swapped_up_to_the_twelfth_stop(refusal, pairs, arrange):
    text = column_of(arrange(f"{day:%Y-%d-%m}" if day.day <= 12 else str(day) for day in DAYS))
    assert "`2020-05-03` seems to be 2020-03-05" in refusal(text)
    assert "2020-05-03" in pairs(text, date_format="ymd")


def test_first_days_of_months_are_not_taken_for_swapped(pairs):
    assert len(pairs(column_of(f"2020-{month:02}-01" for month in range(1, 13)))) == 12


@pytest.mark.parametrize(
    "times", [["2020-03-28T23:00:00.000Z", "2020-03-29T22:00:00.000Z"], [1583938800000, 1584025200000]]
)
def test_local_midnight_written_in_utc_is_warned_of(read, times):
    assert warned(read(column_of(times)), "each date is a day early")


def test_midnight_and_noon_in_utc_are_not_warned_of(read):
    for hour in ("00", "12"):
        assert not read(column_of(f"{day}T{hour}:00:00Z" for day in DAYS)).warnings


def test_day_numbers_of_sas_and_stata_are_warned_of(read):
    assert warned(read(column_of([21979, 21980, 21981])), "count from 1960")


@pytest.mark.parametrize(
    ("name", "numbers", "pattern", "last"),
    [
        ("week", [20208, 20209, 202010], "%G%V", "2020-03-08"),
        ("week", [1951, 1952, 2001], "%y%V", "2020-01-05"),
        ("date", [330, 331, 401], "%m%d 2020", "2020-04-01"),
    ],
)
def test_two_numbers_run_together_are_not_one(refusal, pairs, name, numbers, pattern, last):
    assert pattern in refusal(column_of(numbers, name))
    assert list(pairs(column_of(numbers, name), date_format=pattern))[-1] == last


@pytest.mark.parametrize("weeks", [[49, 50, 51, 2, 3], [51, 52, 0, 1, 2]])
def test_weeks_that_restart_after_a_gap_stop(refusal, weeks):
    assert "starts again" in refusal(column_of(weeks, "week"))


def test_year_that_stands_for_a_season_is_warned_of(read):
    text = column_of([f"2018,{week}" for week in (49, 50, 51, 52, 1, 2, 3)], "year,week")
    assert warned(read(text), "the week ending 2018-01-07 follows the one ending 2018-12-30")


def test_mondays_beside_their_week_numbers_are_warned_of(read):
    text = column_of(["2020,11,2020-03-09", "2020,12,2020-03-16", "2020,13,2020-03-23"], "year,epiweek,date")
    assert warned(read(text), "first day of each week")


def test_thousands_that_a_spreadsheet_made_decimals_are_warned_of(read):
    assert warned(read("day;n\n1;850\n2;987\n3;1.024\n4;1.2\n"), "The value at 3 is 1.024")
    assert not read("day;n\n1;1\n2;2\n3;1.024\n4;1.2\n").warnings


def test_uneven_first_column_of_a_headless_file_is_warned_of(read):
    assert warned(read("1 0\n3 0\n8 1\n26 2\n76 5\n"), "Column `1` is taken as the time")


@pytest.mark.parametrize("values", [[1, 2, None, 5, 8, 13], {"0": 1, "1": 2, "3": 5, "4": 8, "5": 13}])
def test_json_stat_gives_its_values_and_not_its_index(pairs, refusal, values):
    dimensions = {
        "geo": {"category": {"index": {"ML": 1, "TD": 0}, "label": {"ML": "Mali", "TD": "Chad"}}},
        "time": {"category": {"index": list(MARCH)}},
    }
    cube = {"id": ["geo", "time"], "size": [2, 3], "dimension": dimensions, "value": values}
    assert pairs(json.dumps(cube), where={"geo": "Mali"}) == MARCH
    assert pairs(json.dumps({"dataset": cube}), where={"geo": "Chad"})["2020-03-14"] is None
    assert "JSON-stat" in refusal(json.dumps(cube | {"value": [1, 2]}))


def test_district_codes_are_not_taken_for_the_time(refusal):
    codes = [state * 1000 + district for state in (1, 2, 3) for district in range(1, 9)]
    assert "no column holds dates" in refusal(column_of(codes, "code"))


def test_plot_names_the_chosen_rows(read):
    series = read("date,area,n\n2020-03-12,A,5\n2020-03-12,B,1\n", where={"area": "B"})
    assert series.plot().get_suptitle() == "n in cases.csv, area=B"


@pytest.mark.parametrize("name", ["id", "case_id", "Age"])
def test_a_list_of_cases_is_not_summed_by_its_identifiers(refusal, pairs, name):
    text = table(f"{name},onset,sex", "31,2020-03-12,m", "45,2020-03-12,f", "7,2020-03-13,f")
    assert "add a column of ones" in refusal(text, sum=True)
    assert pairs(text, column=name, sum=True) == {"2020-03-12": 76, "2020-03-13": 7}


@pytest.mark.parametrize(
    ("times", "form", "days"),
    [
        (["2020.09", "2020.1", "2020.11"], "%G.%V", ["2020-03-01", "2020-03-08", "2020-03-15"]),
        (["2020.19", "2020.2", "2020.21"], "%G.%V", ["2020-05-10", "2020-05-17", "2020-05-24"]),
        (["2020.1", "2020.2", "2020.3"], "%G.%V", ["2020-01-05", "2020-01-12", "2020-01-19"]),
        (["2020.09", "2020.1", "2020.11"], "%Y.%m", ["2020-09-30", "2020-10-31", "2020-11-30"]),
        (["30.09", "1.1", "2.1"], "%d.%m 2020", ["2020-09-30", "2020-10-01", "2020-10-02"]),
    ],
)
def test_a_final_zero_that_a_spreadsheet_dropped_is_restored(pairs, times, form, days):
    assert list(pairs(column_of(times), date_format=form, time="date")) == days


@pytest.mark.parametrize(
    ("times", "form"),
    [(["31 May", "01 June", "02 June"], "%d %B 2020"), (["May 31", "Jun 1", "Jun 2"], "%b %d 2020")],
)
def test_the_format_offered_for_dates_with_no_year_reads_them(refusal, pairs, times, form):
    assert f"--date-format '{form}'" in refusal(column_of(times))
    assert list(pairs(column_of(times), date_format=form)) == ["2020-05-31", "2020-06-01", "2020-06-02"]
