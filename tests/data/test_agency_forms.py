"""Small files with invented counts, laid out as agencies lay out theirs. None needs an option beyond the choice."""

# ruff: noqa: E501

import pytest

MARCH = {"2020-03-12": 5, "2020-03-13": 8, "2020-03-14": 1300}
ISO_WEEKS = {"2020-12-27": 5, "2021-01-03": 8, "2021-01-10": 1300}
MMWR_WEEKS = {"2014-12-27": 5, "2015-01-03": 8, "2015-01-10": 1300}

FORMS = {
    "date beside its own parts, newest first": (
        """dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,popData2019,Cumulative_number_for_14_days
14/03/2020,14,3,2020,1300,0,Namibia,NA,2494524,0.08017562
13/03/2020,13,3,2020,8,0,Namibia,NA,2494524,
12/03/2020,12,3,2020,5,0,Namibia,NA,2494524,
14/03/2020,14,3,2020,2,0,"Bonaire, Saint Eustatius and Saba",BQ,25983,1.5
""", "cases", {"geoId": "NA"}, MARCH),
    "year-week with an indicator": (
        """country,country_code,population,indicator,weekly_count,year_week,rate_14_day,source
Malta,MLT,514564,cases,5,2020-52,NA,"Epidemic intelligence, national data"
Malta,MLT,514564,cases,8,2020-53,2.5,"Epidemic intelligence, national data"
Malta,MLT,514564,cases,1300,2021-01,254.2,"Epidemic intelligence, national data"
Malta,MLT,514564,deaths,0,2020-52,NA,"Epidemic intelligence, national data"
""", "weekly_count", {"indicator": "cases"}, ISO_WEEKS),
    "days beside their week": (
        """country,indicator,date,year_week,value,url
Malta,Daily ICU occupancy,2020-03-12,2020-W11,5,
Malta,Daily ICU occupancy,2020-03-13,2020-W11,8,
Malta,Daily ICU occupancy,2020-03-14,2020-W11,1300,
Malta,Weekly admissions,,2020-W12,3.25,
""", "value", {"indicator": "daily icu occupancy"}, MARCH),
    "sparse columns of whole floats": (
        """iso_code,continent,location,date,total_cases,new_cases,new_cases_smoothed,tests_units,stringency_index
OWID_WRL,,World,2020-03-12,,,,,
PER,South America,Peru,2020-03-12,5.0,5.0,,,
PER,South America,Peru,2020-03-13,13.0,8.0,1.857,,50.0
PER,South America,Peru,2020-03-14,1313.0,1300.0,187.571,people tested,
""", "new_cases", {"location": "Peru"}, MARCH),
    "codes with leading zeros": (
        """date,county,state,fips,cases,deaths
2020-03-12,Doña Ana,New Mexico,05013,5,0
2020-03-12,Unknown,New Mexico,,1,0
2020-03-13,Doña Ana,New Mexico,05013,8,0
2020-03-14,Doña Ana,New Mexico,05013,1300,
""", "cases", {"fips": 5013}, MARCH),
    "counts named after a date": (
        """areaCode,areaName,areaType,date,newCasesBySpecimenDate,cumCasesByPublishDate
E92000001,England,nation,2020-03-14,1300,43901
E92000001,England,nation,2020-03-13,8,43900
E92000001,England,nation,2020-03-12,5,43899
""", "newCasesBySpecimenDate", None, MARCH),
    "year, month and week beside the date": (
        """theme,geography,metric,sex,age,year,month,epiweek,date,metric_value,in_reporting_delay_period
infectious_disease,England,cases,all,all,2020,3,11,2020-03-12,5.0000,False
infectious_disease,England,cases,all,all,2020,3,11,2020-03-13,8.0000,False
infectious_disease,England,cases,all,all,2020,3,11,2020-03-14,1300.0000,True
""", "metric_value", None, MARCH),
    "the report's date on every row": (
        """Version;Date_of_report;Date_of_publication;Municipality_name;Total_reported
5;2022-01-20 10:00:00;2020-03-12;'s-Hertogenbosch;5
5;2022-01-20 10:00:00;2020-03-13;'s-Hertogenbosch;8
5;2022-01-20 10:00:00;2020-03-14;'s-Hertogenbosch;1300
""", "Total_reported", None, MARCH),
    "quoted text and a version stamp": (
        '''"geoRegion","datum","entries","sumTotal","offset_last7d","timeframe_7d","version","datum_unit"
"CH","2020-03-12",5,5,4385008,FALSE,"2023-01-24_06-03-16","day"
"CH","2020-03-13",8,13,4385008,FALSE,"2023-01-24_06-03-16","day"
"CH","2020-03-14",1300,1313,4385008,FALSE,"2023-01-24_06-03-16","day"
"ZH","2020-03-14",NA,NA,4385008,FALSE,"2023-01-24_06-03-16","day"
''', "entries", {"geoRegion": "CH"}, MARCH),
    "weeks as digits under a date's name": (
        "geoRegion,datum,entries,datum_dboardformated\nCH,202052,5,2020-52\nCH,202053,8,2020-53\nCH,202101,1300,2021-01\n",
        "entries", None, ISO_WEEKS),
    "the nation as an empty state": (
        """regiao;estado;municipio;coduf;data;semanaEpi;populacaoTCU2019;casosAcumulado;casosNovos
Brasil;;;76;2020-03-12;11;210147125;5;5
Brasil;;;76;2020-03-13;11;210147125;13;8
Brasil;;;76;2020-03-14;11;210147125;1313;1300
Norte;RO;;11;2020-03-14;11;1777225;1;1
""", "casosNovos", {"estado": ""}, MARCH),
    "a column for each prefecture": (
        "\ufeffDate,ALL,Hokkaido,Aomori\r\n2020/3/12,9,5,4\r\n2020/3/13,9,8,1\r\n2020/3/14,1300,1300,0\r\n",
        "hokkaido", None, MARCH),
    "Japanese era and weekday": (
        "公表日,陽性者数\n令和2年3月12日（木）,５\n令和2年3月13日（金）,8\n令和2年3月14日（土）,\"1,300\"\n".encode("cp932"),
        None, None, MARCH),
    "Korean, with the total above the days": (
        '일자,계(명),국내발생(명),사망\n누적(명),"1,313","1,313",0\n2020. 3. 12.,5,5,-\n2020. 3. 13.,8,8,-\n'
        '2020. 3. 14.,"1,300","1,300",-\n'.encode("cp949"), "국내발생(명)", None, MARCH),
    "Chinese": ("日期,确诊\n2020年3月12日,5\n2020年3月13日,8\n2020年3月14日,1300\n".encode("gbk"), "确诊", None, MARCH),
    "Russian": (
        "Дата;Заболело\n12 марта 2020 г.;5\n13 марта 2020 г.;8\n14 марта 2020 г.;1 300\n".encode("cp1251"),
        "заболело", None, MARCH),
    "Polish": (
        "województwo;liczba_przypadków;stan_rekordu_na\nśląskie;5;2020-03-12\nśląskie;8;2020-03-13\n"
        "śląskie;1300;2020-03-14\nłódzkie;1;2020-03-14\n".encode("cp1250"), None, {"województwo": "Śląskie"}, MARCH),
    "a crosstab in UTF-16": (
        "Country\tYear\tEW\tTotal of Dengue Cases\tIncidence Rate\r\nPeru\t2014\t52\t5\t0.02\r\n"
        "Peru\t2014\t53\t8\t0.03\r\nPeru\t2015\t1\t1,300\t4.25\r\n".encode("utf-16"),
        "Total of Dengue Cases", None, MMWR_WEEKS),
    "keys packed into the first column, with flags": (
        "freq,sex,unit,geo\\TIME_PERIOD\t2020-W52 \t2020-W53 \t2020-W99 \t2021-W01 \n"
        "W,F,NR,MT\t2 \t: \t: \t600 p\nW,T,NR,MT\t5 \t8 e\t3 \t1300 p\nW,T,NR,LU\t1 \t2 \t: \t3 \n",
        None, {"geo": "MT", "sex": "T"}, ISO_WEEKS),
    "SDMX": (
        """DATAFLOW,LAST UPDATE,freq,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
ESTAT:DEMO(1.0),12/03/24 23:00:00,W,MT,2020-W52,5,
ESTAT:DEMO(1.0),12/03/24 23:00:00,W,MT,2020-W53,8,
ESTAT:DEMO(1.0),12/03/24 23:00:00,W,MT,2021-W01,1300,p
""", None, None, ISO_WEEKS),
    "both week systems with their first days": (
        """COUNTRY_CODE,ISO_WEEKSTARTDATE,ISO_YEAR,ISO_WEEK,MMWR_WEEKSTARTDATE,MMWR_YEAR,MMWR_WEEK,INF_A,ISOYW,MMWRYW
MLT,2020-12-21,2020,52,2020-12-20,2020,52,5,202052,202052
MLT,2021-01-04,2021,1,2021-01-03,2021,1,1300,202101,202101
MLT,2020-12-28,2020,53,2020-12-27,2020,53,8,202053,202053
""", "INF_A", None, ISO_WEEKS),
    "start and end of each week": (
        """Data As Of,Start Date,End Date,Group,Year,Month,MMWR Week,Week Ending Date,State,Deaths
09/27/2023,12/21/2014,12/27/2014,By Week,2014,,52,12/27/2014,Ohio,5
09/27/2023,12/28/2014,01/03/2015,By Week,2014/2015,,53,01/03/2015,Ohio,8
09/27/2023,01/04/2015,01/10/2015,By Week,2015,,1,01/10/2015,Ohio,"1,300"
""", "Deaths", None, MMWR_WEEKS),
    "a time of entry on each row": (
        """submission_date,state,tot_cases,new_case,created_at
03/13/2020,OH,13,8,03/14/2020 04:22:39 PM
03/12/2020,OH,5,5,03/13/2020 04:22:39 PM
03/14/2020,OH,"1,313","1,300",03/16/2020 12:00:00 AM
""", "new_case", None, MARCH),
    "titles above named months": (
        "Data Table for Daily Case Trends - Ohio\nDate generated: Tue Mar 17 2020 10:22:33 GMT-0400 (Eastern Daylight Time)\n"
        'State,Date,New Cases,7-Day Moving Avg\nOhio,Mar 14 2020,1300,187\nOhio,"Mar 13, 2020",8,2\nOhio,Mar 12 2020,5,1\n',
        "new cases", None, MARCH),
    "a query tool's export": (
        '"Notes"\t"MMWR Week"\t"MMWR Week Code"\tDeaths\n'
        '\t"Week 52 ending December 27, 2014"\t"2014/52"\t5\n\t"Week 53 ending January 03, 2015"\t"2014/53"\t8\n'
        '\t"Week 01 ending January 10, 2015"\t"2015/01"\t1300\n"Total"\t\t\t1313\n"---"\n"Query Date: Jan 5, 2024 3:02:11 PM"\n',
        "Deaths", None, MMWR_WEEKS),
    "weeks of a season": (
        "SEASON,WEEK,CASES\n2014-15,52,5\n2014-15,53,8\n2014-15,1,1300\n", "cases", None, MMWR_WEEKS),
    "dates as digits": (
        "date,state,positive,lastUpdateEt,dateChecked\n20200314,OH,1300,3/14/2020 14:00,2020-03-14T14:00:00Z\n"
        "20200313,OH,8,3/12/2020 14:00,2020-03-12T14:00:00Z\n20200312,OH,5,3/11/2020 14:00,2020-03-11T14:00:00Z\n",
        "positive", None, MARCH),
    "padded German thousands and a total": (
        "Dato      ; Antal ;Procent\n2020-03-12;      5;0,4\n2020-03-13;      8;0,6\n2020-03-14;  1.300;99,0\nI alt     ;  1.313;100\n",
        "Antal", None, MARCH),
    "a statistical office's titles and footer": (
        'GENESIS-Tabelle: 12613-0007\nSterbefälle: Deutschland, Jahre, Kalenderwochen;;;\n;;Sterbefälle;Rate\n'
        "Jahr;Kalenderwoche;Anzahl;je 1000\n2020;KW 52;5;0,1\n;KW 53;8;0,2\n2021;KW 1;1300;...\n__________\n"
        '"1) vorläufig;\nohne Nachmeldungen"\n© Statistisches Amt, 2024\nStand: 05.01.2024 / 10:11:12\n'.encode("cp1252"),
        "Anzahl", None, ISO_WEEKS),
    "humanitarian tags under the header": (
        "Date,Country,Cases\n#date,#country+name,#affected+infected\n2020-03-12,Mali,5\n2020-03-13,Mali,8\n2020-03-14,Mali,1300\n",
        None, None, MARCH),
    "rows are measures": (
        "Fecha,2020-03-12,2020-03-13,2020-03-14\nCasos nuevos,5.0,8.0,1300.0\nFallecidos,,0.0,1.0\n", "casos nuevos", None, MARCH),
    "wide with codes and a total column": (
        "cve_ent,poblacion,nombre,12-03-2020,13-03-2020,14-03-2020,Total\n01,1434635,AGUASCALIENTES,5,8,1300,1313\n"
        "02,3634868,BAJA CALIFORNIA,0,0,1,1\n", None, {"nombre": "Aguascalientes"}, MARCH),
    "wide as R saves it": (
        '"","Country","X3.12.20","X3.13.20","X3.14.20"\n"1","Mali",5,8,1300\n"2","Chad",0,0,1\n', None, {"country": "mali"}, MARCH),
    "years across": (
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-03-28",\n\n"Country Name","Code","2001","2002","2003",\n'
        '"Mali","MLI","5","","1300",\n"Chad","TCD","1","2","3",\n', None, {"Code": "MLI"}, {2001: 5, 2002: None, 2003: 1300}),
    "years side by side": ("Week,2018,2019,2020\n1,4,5,6\n2,7,8,9\n3,1,1300,2\n", "2019", None, {1: 5, 2: 8, 3: 1300}),
    "seasons side by side": ("Week,2018-19,2019-20\n1,4,5\n2,7,8\n3,1,1300\n", "2019-20", None, {1: 5, 2: 8, 3: 1300}),
    "ages side by side": ("date,0,1,2,3\n2020-03-12,0,5,0,0\n2020-03-13,0,8,0,0\n2020-03-14,0,1300,0,0\n", "1", None, MARCH),
    "a week's range of days": (
        "Period;Cases\n21.12.2020 - 27.12.2020;5\n28.12.2020 - 03.01.2021;8\n04.01.2021 - 10.01.2021;1300\n", None, None, ISO_WEEKS),
    "year, month and day": ("Year,Month,Day,Cases\n2020,March,12,5\n2020,March,13,8\n2020,March,14,1300\n", None, None, MARCH),
    "months": ("Year,Month,Cases\n2019,Dec,5\n2020,Jan,8\n2020,Feb,1300\n", None, None,
        {"2019-12-31": 5, "2020-01-31": 8, "2020-02-29": 1300}),
    "a map service's features": (
        '{"fields": [{"name": "Date", "type": "date"}], "features": [{"attributes": {"Date": 1583971200000, "Cases": 5}},'
        '{"attributes": {"Date": 1584057600000, "Cases": 8}}, {"attributes": {"Date": 1584144000000, "Cases": 1300}}]}',
        "Cases", None, MARCH),
    "records in an envelope": (
        '{"length": 3, "data": [{"date": "2020-03-14", "cases": {"daily": 1300}}, {"date": "2020-03-13", "cases": {"daily": 8}},'
        '{"date": "2020-03-12", "cases": {"daily": "5"}}], "pagination": {"next": null}}', "cases.daily", None, MARCH),
    "records under each country": (
        '{"MLI": {"location": "Mali", "data": [{"date": "2020-03-12", "n": 5}, {"date": "2020-03-13", "n": 8},'
        '{"date": "2020-03-14", "n": 1300}]}, "TCD": {"location": "Chad", "data": [{"date": "2020-03-12", "n": 1}]}}',
        "n", {"location": "Mali"}, MARCH),
    "counts keyed by date": (
        '{"country": "Mali", "timeline": {"cases": {"3/12/20": 5, "3/13/20": 8, "3/14/20": 1300},'
        '"deaths": {"3/12/20": 0, "3/13/20": 0, "3/14/20": 1}}}', "cases", None, MARCH),
    "R's table with row names": ('"date" "new cases"\n"1" 2020-03-12 5\n"2" 2020-03-13 8\n"3" 2020-03-14 1300\n', "new cases", None, MARCH),
    "pandas with its index": (",day,cases\n0,10,5\n1,11,8\n2,12,1300\n", None, None, {10: 5, 11: 8, 12: 1300}),
    "NumPy with a commented header": ("# t I\n0.0 5.0\n0.5 8.0\n1.0 1.3e3\n", "I", None, {0: 5, 0.5: 8, 1: 1300}),
    "aligned text with spaces in cells": (
        "Date          New cases   Area\n12 Mar 2020           5   North East\n13 Mar 2020           8   North East\n"
        "14 Mar 2020       1 300   North East\n", "New cases", None, MARCH),
    "aligned text with an empty cell": (
        "day  deaths  cases\n  1       0      5\n  2              8\n  3       2   1300\n", "cases", None, {1: 5, 2: 8, 3: 1300}),
    "spaces and a time of day": ("time cases\n2020-03-12 18:00 5\n2020-03-13 18:00 8\n2020-03-14 17:00 1300\n", "cases", None, MARCH),
    "Markdown": ("| Date | Cases |\n|---|--:|\n| 2020-03-12 | 5 |\n| 2020-03-13 | 8 |\n| 2020-03-14 | 1300 |\n", "cases", None, MARCH),
    "dates with no year beside full ones": (
        "Date,Date_YMD,Confirmed\n12 March,2020-03-12,5\n13 March,2020-03-13,8\n14 March,2020-03-14,1300\n", None, None, MARCH),
    "week numbers above their last days": (
        "Weekly deaths\nWeek number,1,2,3\nWeek ended,27-Dec-20,03-Jan-21,10-Jan-21\nAll ages,5,8,1300\nBy age\n<1,0,0,1\n",
        "all ages", None, ISO_WEEKS),
    "digits across": ("Area,20200312,20200313,20200314\nA,1,2,3\nB,5,8,1300\n", None, {"area": "B"}, MARCH),
    "day numbers of a spreadsheet across": ("Area,43902,43903,43904\nA,1,2,3\nB,5,8,1300\n", None, {"area": "B"}, MARCH),
    "each line as one quoted cell": ('"date,cases"\n"2020-03-12,5"\n"2020-03-13,8"\n"2020-03-14,""1300"""\n', None, None, MARCH),
    "a title that names two dates": (
        "Period,2020-03-12,2020-03-14\nArea,cases,deaths,date\nA,5,1,2020-03-12\nA,8,1,2020-03-13\nA,1300,1,2020-03-14\n",
        "cases", None, MARCH),
    "labelled days": ("Day,Cases\nDay 1,5\nDay 2,8\nDay 3,1300\n", None, None, {1: 5, 2: 8, 3: 1300}),
    "a numbered list": ("No.,Date,Cases\n1,12-Mar-20,5\n2,13-Mar-20,8\n3,14-Mar-20,1300\n", "Cases", None, MARCH),
    "rows numbered under a hash": ("#,Date,Cases\n1,12/3/2020,5\n2,13/3/2020,8\n3,14/3/2020,1300\n", "Cases", None, MARCH),
    "notes beside dates": (
        "Date,Cases\n12 March 2020 [note 1],5\n13 March 2020*,8\n2020-03-14 (provisional),1300\n", None, None, MARCH),
    "notes beside weeks": ("Week,Cases\n2020-W52,5\n2020-W53*,8\n2021-W01 (p),1300\n", None, None, ISO_WEEKS),
    "Japanese weeks with their days": (
        "週,報告数\n2020年第52週(12/21～12/27),5\n2020年第53週(12/28～1/3),8\n2021年第1週(1/4～1/10),1300\n", None, None, ISO_WEEKS),
    "year and week in words": (
        "Aika;val\nVuosi 2020 Viikko 52;5\nVuosi 2020 Viikko 53;8\nVuosi 2021 Viikko 01;1300\n", None, None, ISO_WEEKS),
    "letters between the parts of a date": ("tid;n\n2020M03D12;5\n2020M03D13;8\n2020M03D14;1300\n", None, None, MARCH),
    "ISO week dates": ("date,n\n2020-W11-4,5\n2020-W11-5,8\n2020-W11-6,1300\n", None, None, MARCH),
    "sliding weeks": (
        "semaine_glissante;P\n2020-03-06-2020-03-12;5\n2020-03-07-2020-03-13;8\n2020-03-08-2020-03-14;1300\n", None, None, MARCH),
    "ranges within a month": (
        'Week,n\n21-27 December 2020,5\n28 December - 3 January 2021,8\n"January 4 - 10, 2021",1300\n', None, None, ISO_WEEKS),
    "first and last day under short names": (
        "Year,Week,SDATE,EDATE,n\n2020,52,12/21/2020,12/27/2020,5\n2020,53,12/28/2020,1/3/2021,8\n2021,1,1/4/2021,1/10/2021,1300\n",
        None, None, ISO_WEEKS),
    "months as a spreadsheet shows them": ("Month,Cases\nDec-19,5\nJan-20,8\nFeb-20,1300\n", None, None,
        {"2019-12-31": 5, "2020-01-31": 8, "2020-02-29": 1300}),
    "words before each time across": (
        "Region,Antal fall 2020W52,Antal fall 2020W53,Antal fall 2021W01\nRiket,5,8,1300\n", None, None, ISO_WEEKS),
    "first and last days across": (
        "Week ending,2020-12-27,2021-01-03,2021-01-10\nWeek number,52,53,1\nFrom,2020-12-21,2020-12-28,2021-01-04\nCases,5,8,1300\n",
        "cases", None, ISO_WEEKS),
    "fields apart from the records": (
        '{"fields": [{"id": "date"}, {"id": "n"}], "records": [["2020-03-12", 5], ["2020-03-13", 8], ["2020-03-14", 1300]]}',
        "n", None, MARCH),
    "paging before the records": (
        '[{"page": 1}, [{"date": "2003", "value": 1300}, {"date": "2002", "value": 8}, {"date": "2001", "value": 5}]]',
        None, None, {2001: 5, 2002: 8, 2003: 1300}),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_form_is_read(pairs, form):
    content, column, where, expected = FORMS[form]
    assert pairs(content, column, where=where) == expected


STRATA = """DATE,PROVINCE,AGEGROUP,SEX,CASES
2020-03-12,Liège,10-19,F,2
2020-03-12,Liège,NA,NA,3
2020-03-13,Liège,10-19,M,8
2020-03-13,Namur,10-19,M,1
2020-03-14,Liège,90+,F,1300
NA,Liège,20-29,F,7
"""


def test_strata_are_summed_and_undated_cases_are_reported(read, pairs):
    options = {"where": {"province": "liège"}, "sum": True}
    assert pairs(STRATA, **options) == MARCH
    assert any(
        "1 row with a value but no time is left out: line 7" in text
        for text in read(STRATA, **options).warnings
    )


def test_report_and_onset_dates_are_not_chosen_between(refusal, pairs):
    text = "Meldedatum,Refdatum,AnzahlFall\n2020-03-12,2020-03-01,5\n2020-03-13,2020-03-09,8\n2020-03-14,2020-03-05,1300\n"
    assert "`Meldedatum`, `Refdatum`. Choose one, as in `--time Meldedatum`" in refusal(text)
    assert pairs(text, time="meldedatum") == MARCH


def test_second_week_system_is_chosen_with_weeks(pairs):
    content = FORMS["both week systems with their first days"][0]
    assert pairs(content, "INF_A", weeks="mmwr") == {"2020-12-26": 5, "2021-01-02": 8, "2021-01-09": 1300}
