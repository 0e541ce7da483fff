import datetime as dt

import pytest
from epiweeks import Week


def table(name, *times):
    return f"{name};cases\n" + "".join(f"{time};{count}\n" for count, time in enumerate(times, 1))


@pytest.mark.parametrize(
    "written",
    [
        "2020-03-21",
        "2020-3-21",
        "2020/03/21",
        "2020.03.21",
        "20200321",
        "2020-03-21T23:30:00-08:00",
        "2020-03-21T00:30:00+0900",
        "2020-03-21 18:00:00.123456 UTC",
        "2020/03/21 00:00:00+00",
        "21/3/2020",
        "21.03.2020, 10:00 Uhr",
        "3/21/2020 5:00 PM",
        "Sat 21/03/2020",
        "21 March 2020",
        "21st of March, 2020",
        "March 21st, 2020",
        "Sat, 21 Mar 2020 10:00:00 GMT",
        "Sat Mar 21 10:00:00 UTC 2020",
        "21MAR2020",
        "21MAR2020:00:00:00",
        "21-Mar-20",
        "2020-Mar-21",
        "21 de marzo de 2020",
        "21 mars 2020",
        "sábado, 21 de março de 2020",
        "21. Mrz 2020",
        "21 maart 2020",
        "2020년 3월 21일",
        "R2.3.21",
        "２０２０／３／２１",
        "2020-03-21*",
        "43911",
        "43911.75",
        "1584748800",
        "2020-03-15/2020-03-21",
    ],
)
def test_date_is_the_one_written(pairs, written):
    assert pairs(table("date", written)) == {"2020-03-21": 1}


def test_order_is_decided_by_the_whole_column_even_outside_the_filter(pairs):
    text = "date,area,cases\n01/02/2020,A,1\n02/02/2020,A,2\n{},B,3\n"
    assert list(pairs(text.format("13/02/2020"), where={"area": "A"})) == ["2020-02-01", "2020-02-02"]
    assert list(pairs(text.format("02/13/2020"), where={"area": "A"})) == ["2020-01-02", "2020-02-02"]


@pytest.mark.parametrize("form", ["{:02}/03/2020", "{}.3.2020", "{:02}-03-20"])
def test_dates_that_read_both_ways_stop_with_both_readings(refusal, pairs, form):
    text = table("date", *(form.format(day) for day in range(1, 13)))
    message = refusal(text)
    assert "line 2" in message
    assert "--date-format dmy for 2020-03-01 or --date-format mdy for 2020-01-03" in message
    for spelling in ("dmy", "DD/MM/YYYY", "%d/%m/%Y"):
        assert list(pairs(text, date_format=spelling))[-1] == "2020-03-12"
    assert list(pairs(text, date_format="%m/%d/%y"))[-1] == "2020-12-03"


def test_two_orders_in_one_column_stop(refusal):
    message = refusal(table("date", "13/03/2020", "03/14/2020"))
    assert "line 2: `13/03/2020`" in message and "line 3: `03/14/2020`" in message


@pytest.mark.parametrize("bad", ["31/02/2020", "28/02/202", "2020-13-01", "28//02/2020"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_mistyped_date_stops_with_its_line(refusal, bad, place):
    times = ["26/02/2020", "27/02/2020", "29/02/2020"]
    times.insert(place, bad)
    assert f"line {place + 2}: `{bad}`" in refusal(table("date", *times))


def test_two_digit_years(read, pairs):
    assert list(pairs(table("date", "31/12/68", "13/01/69"))) == ["1968-12-31", "1969-01-13"]
    assert list(pairs(table("date", "31/12/99", "01/01/00"))) == ["1999-12-31", "2000-01-01"]
    year_first = read(table("date", *(f"20/03/{day}" for day in range(10, 20))))
    assert str(year_first.t[0]) == "2020-03-10"
    assert "year first" in year_first.warnings[0]


def test_typed_dates_take_their_order_from_real_ones_around_them(pairs, xlsx):
    rows = [
        ["date", "cases"],
        [dt.date(2020, 2, 28), 1],
        [dt.date(2020, 2, 29), 2],
        ["01.03.2020", 3],
        [43892, 4],
    ]
    assert pairs(xlsx({"a": rows})) == {"2020-02-28": 1, "2020-02-29": 2, "2020-03-01": 3, "2020-03-02": 4}


def test_dates_that_a_spreadsheet_half_converted_stop(refusal, xlsx):
    rows = [[dt.date(2020, day, 3) if day <= 12 else f"{day}/03/2020", day] for day in range(9, 17)]
    assert "2020-03-09 with day and month swapped" in refusal(xlsx({"a": [["date", "cases"], *rows]}))


@pytest.mark.parametrize(
    ("times", "date_format"),
    [
        (("30-Dec", "31-Dec", "1-Jan"), "%d-%b"),
        (("12/30", "12/31", "1/1"), "%m/%d"),
        (("30.12", "31.12", "01.01"), "%d.%m"),
    ],
)
def test_dates_with_no_year_need_the_first_one(refusal, pairs, times, date_format):
    text = table("date", *times)
    assert "--date-format" in refusal(text)
    assert list(pairs(text, date_format=f"{date_format} 2019")) == ["2019-12-30", "2019-12-31", "2020-01-01"]


@pytest.mark.parametrize(
    ("times", "date_format"), [(("200330", "200331"), "%y%m%d"), (("30032020", "31032020"), "%d%m%Y")]
)
def test_digits_that_may_be_dates_are_not_taken_for_numbers(refusal, pairs, times, date_format):
    assert date_format in refusal(table("date", *times))
    assert list(pairs(table("date", *times), date_format=date_format)) == ["2020-03-30", "2020-03-31"]


def test_pattern_reads_an_unknown_form(pairs):
    assert list(pairs(table("when", "2020 day 060", "2020 day 061"), date_format="%Y day %j")) == [
        "2020-02-29",
        "2020-03-01",
    ]
    assert list(pairs(table("week", "2020.09", "2020.10"), date_format="%G.%V")) == [
        "2020-03-01",
        "2020-03-08",
    ]


def test_number_format_keeps_day_numbers_that_look_like_serials(read):
    text = table("day", 43911, 43912)
    assert "--date-format number" in read(text).warnings[0]
    assert read(text, date_format="number").t.tolist() == [43911, 43912]


@pytest.mark.parametrize(
    "form", ["{}-W{:02}", "{}{:02}", "{}-{}", "KW {1}/{0}", "{} week {}", "{}年第{}週", "{}-S{:02}"]
)
def test_iso_week_is_dated_by_its_sunday(read, form):
    weeks = [(2015, 52), (2015, 53), (2016, 1)]
    series = read(table("week", *(form.format(*week) for week in weeks)))
    assert series.t.tolist() == [dt.date.fromisocalendar(*week, 7) for week in weeks]
    assert series.warnings == ()
    assert series.spacing == 7


def test_week_53_tells_mmwr_weeks(read):
    series = read("year,week,cases\n2014,53,1\n2015,1,2\n2018,5,3\n")
    assert series.t.astype(str).tolist() == ["2015-01-03", "2015-01-10", "2018-02-03"]
    assert "2014 has a week 53" in series.understood["Time"]


def test_year_that_lacks_its_iso_week_53_tells_mmwr_weeks_with_a_warning(read):
    series = read("year,week,cases\n2015,52,1\n2016,1,2\n")
    assert series.t.tolist() == [Week(2015, 52).enddate(), Week(2016, 1).enddate()]
    assert "--weeks iso" in series.warnings[0]


def test_weeks_are_iso_with_a_warning_where_nothing_tells(read):
    text = "year,week,cases\n2020,53,1\n2021,1,2\n"
    assumed, told = read(text), read(text, weeks="MMWR")
    assert str(assumed.t[0]) == "2021-01-03"
    assert "ISO" in assumed.warnings[0] and "--weeks mmwr" in assumed.warnings[0]
    assert (str(told.t[0]), told.warnings) == ("2021-01-02", ())
    assert str(read(text.replace("week", "MMWR week")).t[0]) == "2021-01-02"


def test_week_that_does_not_exist_stops(refusal):
    assert "line 3: `2019 53`" in refusal("year,week,cases\n2019,52,1\n2019,53,2\n")
    assert "line 2: `2014 53`" in refusal("year,week,cases\n2014,53,1\n2015,1,2\n", weeks="iso")
    assert "--weeks" in refusal("year,week,cases\n2014,53,1\n2015,53,2\n")


@pytest.mark.parametrize("time", [["1", "2"], "1,2", ("2", "1")])
def test_year_and_week_can_be_named(pairs, time):
    assert pairs("2014 53 7\n2015 1 9\n", time=time) == {"2015-01-03": 7, "2015-01-10": 9}


def test_naming_the_week_brings_its_year(pairs):
    assert pairs("year,week,cases\n2014,53,7\n2015,1,9\n", time="week") == {"2015-01-03": 7, "2015-01-10": 9}


def test_week_or_month_is_not_guessed(refusal, pairs):
    text = table("period", "2020-01", "2020-02")
    assert "a week or a month" in refusal(text)
    assert list(pairs(text, date_format="%Y-%m")) == ["2020-01-31", "2020-02-29"]
    assert list(pairs(text, weeks="iso")) == ["2020-01-05", "2020-01-12"]
    assert list(pairs(text.replace("period", "month"))) == ["2020-01-31", "2020-02-29"]


def test_week_numbers_that_restart_are_not_sorted(refusal):
    text = "area,week,cases\n" + "".join(f"{area},{week},1\n" for area in "AB" for week in (51, 52, 1, 2))
    assert "starts again at 1 after 52" in refusal(text, where={"area": "A"})


def test_first_days_of_weeks_are_kept_with_a_warning(read):
    series = read(table("week_start", "2020-03-02", "2020-03-09"))
    assert str(series.t[0]) == "2020-03-02"
    assert "first day" in series.warnings[0]


def test_counts_are_not_taken_for_the_time(refusal):
    assert "--time" in refusal("cases,deaths\n1,0\n5,0\n19,2\n70,3\n300,11\n", "deaths")
    assert "only one column" in refusal("cases\n1\n5\n19\n")


def test_row_numbers_do_not_replace_dates_that_are_not_understood(refusal):
    assert "`first of May` in `date`" in refusal(
        "id,date,cases\n1,first of May,4\n2,third of May,9\n3,fourth of May,3\n", "cases"
    )


def test_evenly_spaced_column_with_an_unknown_name_is_taken_with_a_warning(read):
    series = read("x,y\n0,3\n2,9\n4,5\n")
    assert series.t.tolist() == [0, 2, 4]
    assert "--time" in series.warnings[0]


def test_day_and_month_without_a_year_are_not_a_day_number(refusal):
    assert "`Day`, `Month` each hold a part" in refusal(
        "Day,Month,Cases\n1,3,5\n8,3,8\n5,4,1\n12,4,2\n", "Cases"
    )


def test_day_number_is_preferred_to_its_week(pairs):
    assert list(pairs("week,day,cases\n1,6,5\n1,7,8\n2,8,1\n2,9,2\n", "cases")) == [6, 7, 8, 9]


def test_date_far_from_the_others_is_warned_of(read):
    assert (
        "2002-03-14"
        in read(table("date", "2020-03-12", "2020-03-13", "2002-03-14", "2020-03-15")).warnings[0]
    )
