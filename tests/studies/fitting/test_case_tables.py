"""Tables in the layouts that agencies publish, checked as they are read and without a fit."""

import datetime
import itertools
import json
import re
import shlex
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdespread as ps
from pdespread import cli
from pdespread.files import period_days
from pdespread.studies.fitting.corrections import monotone_fit
from pdespread.studies.fitting.layout import Layout, as_table
from pdespread.studies.fitting.observations import read_series

START = datetime.date(2020, 3, 1)  # a Sunday
EVERYWHERE = {"*": "everywhere"}


@pytest.fixture
def read(valley, tmp_path):
    """Read a table whose rows are parted by "|". Each series is {(begins, time): value}."""

    def read(text, observe="incidence", start=START, regions=None, date_format=None, **options):
        counts = options.pop("counts", True)
        if isinstance(text, str):
            (tmp_path / "t.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
            text = tmp_path / "t.csv"
        overrides = {"run.start_date": start} if start else {}
        if regions:
            overrides["regions"] = dict.fromkeys(regions, "x < 8")
        table = as_table(text, date_format=date_format)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            series, _, reading = read_series(
                table, Layout(observe, **options), valley(overrides), (), counts
            )
        return SimpleNamespace(
            spans=list(zip(series[0].begins.tolist(), series[0].times.tolist(), strict=True)),
            values={s.region: dict(zip(s.times.tolist(), s.values, strict=True)) for s in series},
            text=str(reading),
            warnings=" ".join(str(each.message) for each in heard),
            **reading.summary(),
        )

    return read


WEEKS = [(0, 7), (7, 14)]  # 2 to 15 March
US_WEEKS = [(6, 13), (13, 20)]  # 8 to 21 March
MONTHS = [(30, 60), (60, 91)]  # April and May


@pytest.mark.parametrize(
    ("text", "options", "spans"),
    [
        ("week,n|2020-W10,1|2020-W11,2", {}, WEEKS),
        ("Meldewoche,n|2020-10,1|2020-11,2", {}, WEEKS),
        ("Woche,n|KW 10/2020,1|KW 11/2020,2", {}, WEEKS),
        ("week,n|2020W10,1|2020W11,2", {"date_format": "%GW%V"}, WEEKS),
        ("year_week,n|2020-10,1|2020-11,2", {"dates": "iso_weeks"}, WEEKS),
        (
            "Meldejahr,MW,n|2020,10,1|2020,11,2",
            {"time": "Meldejahr,MW", "dates": "iso-week"},
            WEEKS,
        ),
        ("ISO year,ISO week,n|2020,10,1|2020,11,2", {"time": "iso week"}, WEEKS),
        ("week_start,n|2020-03-02,1|2020-03-09,2", {}, WEEKS),
        ("WeekBeginning,n|20200302,1|20200309,2", {}, WEEKS),
        ("date,n|2020-03-02,1|2020-03-09,2", {"dates": "start"}, WEEKS),
        ("date,n|2020-03-04,1|2020-03-11,2", {"dates": "iso_weeks"}, WEEKS),
        ("t,cases per week|7,1|14,2", {}, WEEKS),
        ("t,n|0,1|7,2", {"dates": "start"}, WEEKS),
        ("Weekly report|area,2020-W10,2020-W11|West,1,2", {"region": "area"}, WEEKS),
        ("MMWR Year,MMWR Week,n|2020,11,1|2020,12,2", {}, US_WEEKS),
        ("YEAR,WEEK,n|2020,11,1|2020,12,2", {"dates": "us_weeks"}, US_WEEKS),
        ("epiweek,n|202011,1|202012,2", {}, US_WEEKS),
        (
            "Data As Of,Start Date,End Date,n|05/20/2020,03/08/2020,03/14/2020,1"
            "|05/27/2020,03/15/2020,03/21/2020,2",
            {},
            US_WEEKS,
        ),
        ("date,n|2020-04,1|2020-05,2", {}, MONTHS),
        ("date,n|2020-04,1|2020-05,2", {"date_format": "%Y-%m", "period": "previous"}, MONTHS),
        ("date,n|Apr-20,1|May-20,2", {"date_format": "%b-%y"}, MONTHS),
        ("period,n|April 2020,1|May 2020,2", {}, MONTHS),
        ("TIME,n|2020M04,1|2020M05,2", {}, MONTHS),
        ("year,month,n|2020,April,1|2020,May,2", {}, MONTHS),
        ("month,n|2020-04-01,1|2020-05-01,2", {}, MONTHS),
        ("date,n|2020-04-01,1|2020-05-01,2", {"dates": "months"}, MONTHS),
        ("date,n|2020-04-30,1|2020-05-31,2|2020-06-30,3", {}, [*MONTHS, (91, 121)]),
        (
            "from,n|2020-03-02,1|2020-03-05,2|2020-03-06,3",
            {"period": "previous"},
            [(0, 3), (3, 4), (4, 5)],
        ),
        # ECDC's daily file, in one month and across two
        (
            "dateRep,day,month,year,n|14/04/2020,14,4,2020,1|13/04/2020,13,4,2020,2",
            {},
            [(42, 43), (43, 44)],
        ),
        ("when,day,n|2020-03-31,31,1|2020-04-01,1,2", {}, [(29, 30), (30, 31)]),
        ("day,month,year,n|31,3,2020,1|1,4,2020,2", {}, [(29, 30), (30, 31)]),
        ("Meldejahr,MW,n|2020,10,1|2020,11,2", {}, WEEKS),
        ("week,n|2020-W10,1|2020-W11 (provisional),2", {}, WEEKS),
        (",n|2020-03-08,1|2020-03-15,2", {}, WEEKS),
        (",when,n|2020-03-08,2020-03-08,1|2020-03-15,2020-03-15,2", {}, WEEKS),
        ("period,n|2 March 2020 to 8 March 2020,1|9 March 2020 to 15 March 2020,2", {}, WEEKS),
        ("week,n|02.03.2020–08.03.2020,1|09.03.2020–15.03.2020,2", {"time": "week"}, WEEKS),
        ("from,to,n|2020-03-01,2020-03-08,1|2020-03-08,2020-03-15,2", {}, WEEKS),
        ("data_iniSE,n|2020-03-08,1|2020-03-15,2", {}, US_WEEKS),
        ("Month,n|Apr-20,1|May-20,2", {}, MONTHS),
        ("Year,Jan,Feb,Mar,Apr,May,Jun,Total|2020,,,,1,2,,3", {}, MONTHS),
        # Another column may number the weeks that the dates begin, or end.
        ("date,week,n|2020-03-02,10,1|2020-03-09,11,2", {}, WEEKS),
        ("date,week,n|2020-03-08,11,1|2020-03-15,12,2", {}, US_WEEKS),
        ("date,week,n|2020-03-08,10,1|2020-03-15,11,2", {}, WEEKS),
        ("date,week,n|2020-03-02,10,1|2020-03-09,11,2", {"period": 1}, [(0, 1), (7, 8)]),
        ("region,n,date|West,1,2020-03-08|West,2,2020-03-15*", {}, WEEKS),
    ],
)
def test_each_row_counts_the_interval_that_its_label_means(read, text, options, spans):
    assert read(text, **options).spans == spans


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("YEAR,WEEK,n|2020,11,1|2020,12,2", "--dates iso_weeks or --dates us_weeks"),
        ("year_week,n|2020-10,1|2020-11,2", "--dates iso_weeks or --dates us_weeks"),
        ("week,n|2020-03-02,1|2020-03-09,2", "Mondays.*--dates start or --dates end"),
        ("date,n|2020-04-01,1|2020-05-01,2", "--dates months or --dates end"),
        ("when,day,n|2020-03-05,1,1|2020-03-06,2,2", "--time 'day' or --time 'when'"),
        (
            "onset,report,n|2020-03-02,2020-03-04,1|2020-03-03,2020-03-05,2",
            "'onset' or --time 'report'",
        ),
        ("week,n|2021-W52,1|2021-W53,2", "line 3: '2021-W53' is none of the ISO weeks of 2021"),
        ("week,n|2020-W10,1|2020-W11,1|soon,2", "line 4: 'soon' is no time"),
        ("t,kind,n|1,cases,5|1,deaths,1", r"'kind=\*', or choose with --where 'kind=cases'"),
        ("t,age,n|1,0-4,0.5|1,5-9,0.1", "differ in 'age'"),
        ("t,age,n|1,0-4,5|1,0-4,5|1,5-9,1", "lines 2 and 3.*Keep one"),
        ("t,age,n|1,0-4,5|1,0-17,9|1,18+,1", "'0-4' and '0-17' of 'age' overlap"),
        ("t,sex,n|1,F,5|1,M,1|2,F,2", "no row for 'M'.*--gaps zero or --gaps missing"),
        ("t,region,n|1,West,5|1,,1", "line 3: the region is missing.*--rename '='"),
        ("date,sex,n|2020-03-02,F,5|,M,1|2020-03-03,F,2", "line 3, column 'date'"),
        ("year,month,n|2020,April,1|,May,2", "line 3: 'May' has no 'year'"),
        ("week,n|tenth,1|eleventh,2", "line 2.*no week or month in a known spelling"),
        ("season,ISO week,n|2020/21,30,1|2020/21,31,2", "either year of 2020/21"),
        ("t,age,rate|1,0-4,5|1,5-9,1", "differ in 'age'"),
        ("t,race,n|1,Hispanic,1|1,Non-Hispanic,5|1,White,4", "hold everybody"),
        (
            "from,to,n|2020-03-02,2020-03-15,1|2020-03-09,2020-03-22,2",
            "intervals of 14 days.*7 apart",
        ),
    ],
)
def test_a_doubt_is_asked_about(read, text, message):
    with pytest.raises(ps.InputError, match=message):
        read(text)


def test_sundays_under_the_name_week_end_it_with_a_warning(read):
    found = read("week,n|2020-03-08,1|2020-03-15,2")
    assert found.spans == WEEKS
    assert "--dates start or --dates end" in found.warnings


@pytest.mark.parametrize("weeks", [(52, 53, 1), (1, 53, 52), (53, 1, 52), (52, 1, 53)])
def test_a_season_runs_into_the_next_year(read, weeks):
    rows = "|".join(f"2020/21,{week},{week}" for week in weeks)
    found = read(f"season,ISO week,n|{rows}")
    assert (found.first, found.last) == ("2020-12-21", "2021-01-10")
    assert list(found.values[None].values()) == [52, 53, 1]


def test_a_season_gives_no_year_to_months(read):
    with pytest.raises(ps.InputError, match="'2020/21 11' is no time"):
        read("season,month,n|2020/21,11,1|2020/21,12,2", time="season,month")


@pytest.mark.parametrize(
    "text",
    [
        "Week number,Week ending,West [note 1],Middle|10,2020-03-08,1,3|11,2020-03-15,2,4",
        "Week number,,10,11|Week commencing,,2020-03-02,2020-03-09|E1,West,1,2|E2,Middle*,3,4",
    ],
)
def test_the_layouts_of_the_office_for_national_statistics(read, text):
    found = read(text)
    assert found.values == {"West": {7: 1, 14: 2}, "Middle": {7: 3, 14: 4}}
    assert not found.warnings


def test_a_table_of_one_place_is_about_a_scenario_without_regions(valley):
    table = as_table({"t": [1, 2], "region": ["Kent", "Kent"], "n": [3, 4]})
    (series,), _, _ = read_series(table, Layout("incidence"), valley({"regions": {}}), ())
    assert (series.region, series.values.tolist()) == (None, [3, 4])


def daily(values, name="n"):
    days = (START + datetime.timedelta(day) for day in itertools.count(1))
    return f"date,{name}|" + "|".join(f"{d},{v}" for d, v in zip(days, values, strict=False))


RISING = [1, 2, 4, 7, 12, 20, 33, 54, 90]
CASES = "onset|" + "2020-03-02|2020-03-08|" * 30


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        (daily([3, 5, -99, 8, 6, 4]), {"counts": False}, "-99 in line 4"),
        (daily([3, 5, 9999, 8, 6, 4]), {}, "9999 in line 4"),
        (daily(RISING, "cumCases"), {}, "observe it as cumulative"),
        (daily([1, 9, 40, 90, 50, 20, 8, 2]), {"observe": "cumulative", "counts": False}, "look"),
        (daily(([0] * 6 + [40]) * 4), {}, "every seventh day"),
        (daily(([""] * 6 + [40]) * 4), {}, "every seventh day"),
        (CASES + "2021-03-07", {}, "line 62 lies 364 days after"),
        (CASES + "2019-03-04", {"start": None}, "line 62 lies 364 days before"),
        (CASES + "2020-03-10", {"dates": "iso_weeks"}, "end on 2020-03-10.*incomplete"),
        ("week,n|1,5|2,8", {"time": "week"}, "read as days"),
        ("year,ISO week,n|2021,51,1|2021,52,2|2021,1,3", {}, "from 52 on to 1 within 2021"),
        ("area,3/12/20,3/13/20,3/41/20|A,1,2,3", {}, "'3/41/20' is left out"),
        # These look alike, and are sound.
        (daily([3, 5, 99, 8, 6, 4]), {}, None),
        (daily([300, 500, 999, 800, 600, 400]), {}, None),
        (daily([3, -5, -99, 8, 6, 4]), {"counts": False}, None),
        (daily(RISING, "ILITOTAL"), {}, None),
        (daily(RISING, "Cumbria"), {}, None),
        (daily(([0] * 6 + [1]) * 4), {}, None),
        (daily(([""] * 6 + [40]) * 4), {"period": 1}, None),
        ("onset|2020-03-02|2020-03-02|2020-03-08|2021-03-07", {}, None),
        (CASES + "2020-03-10", {"dates": "iso_weeks", "until": "2020-03-10"}, None),
        ("area,3/12/20,3/13/20,Total 2020,14-day rate|A,1,2,3,4", {}, None),
        ("t,race,n|7,Hispanic,1|7,Non-Hispanic,5|7,Unknown,4", {"period": 7}, None),
    ],
)
def test_only_suspect_counts_get_a_warning(read, text, options, warning):
    heard = read(text, **options).warnings
    assert re.search(warning, heard) if warning else not heard


def test_the_account_notes_incidence_that_never_falls(read):
    assert "running total" in read(daily(RISING)).text
    assert "running total" not in read(daily([*RISING, 70])).text


@pytest.mark.parametrize("filler", [0, ""])
def test_weekly_reports_in_daily_rows(read, filler):
    found = read(daily([*[filler] * 6, 40, *[filler] * 6, 0, *[filler] * 6, 9]), period=7)
    assert found.values[None] == {7: 40, 14: 0, 21: 9}
    assert found.spans == [*WEEKS, (14, 21)]
    assert [len(lines) for lines in found.left_out.values()] == [18]
    with pytest.raises(ps.InputError, match="less than period"):
        read(daily([1, *[filler] * 5, 40]), period=7)


def test_weeks_agree_with_the_standard_library_and_with_the_mmwr_calendar(read):
    for year, week in itertools.product(range(1998, 2030), (0, 1, 52, 53)):
        try:
            days = tuple(datetime.date.fromisocalendar(year, week, day) for day in (1, 7))
        except ValueError:
            days = None
        assert period_days("iso_weeks", year, week) == days
    long_years = [year for year in range(2000, 2027) if period_days("us_weeks", year, 53)]
    assert long_years == [2003, 2008, 2014, 2020, 2025]
    # Week 53 tells the two apart: 2014 has it in the US only, and 2015 in the ISO calendar only.
    assert read("year,week,n|2014,53,1|2015,1,2", start=None).last == "2015-01-10"
    assert read("year,week,n|2015,53,1|2016,1,2", start=None).last == "2016-01-10"


@pytest.mark.parametrize("start", [datetime.date(1968, 12, 1), None])
def test_two_digit_years_stay_together(read, start):
    found = read("date,n|29-Dec-68,1|05-Jan-69,2", "cumulative", start)
    assert (found.first, found.last) == ("1968-12-29", "1969-01-05")


def test_the_start_date_gives_the_century(read):
    rows = "|".join(f"14-Jan-{year},1" for year in range(18, 99, 4))
    found = read(f"date,n|{rows}", "I", datetime.date(1918, 1, 1))
    assert (found.first, found.last) == ("1918-01-14", "1998-01-14")


def test_dates_across_the_header(read):
    text = (
        "Confirmed cases|Province/State,Country/Region,Lat,3/12/20,3/13/20,3/14/20"
        "|,West,1.5,1,2,3|A,Middle,2.5,0,10,20|B,Middle,3.5,5,5,6|,Abroad,4.5,7,8,9"
    )
    options = {"region": "Country/Region", "rename": {"*": None}}
    with pytest.raises(ps.InputError, match=r"'Province/State=\*'"):
        read(text, "cumulative", **options)
    with pytest.raises(ps.InputError, match=r"line 3.*'about 2' is not a number"):
        read(text.replace(",2,", ",about 2,"), "cumulative", where={"Lat": 1.5}, **options)
    found = read(text, "cumulative", where={"province/state": "*"}, **options)
    assert found.values == {"West": {11: 1, 12: 2, 13: 3}, "Middle": {11: 5, 12: 15, 13: 26}}
    assert found.left_out == {"above the header": [1], "left out by rename": [6]}


def test_a_line_list_has_zeros_where_it_has_no_row(read):
    text = (
        "id,onset,age,district|1,2020-03-02 09:00,34,West|2,2020-03-02 17:30,8,West"
        "|3,2020-03-05,61,West|4,,40,West|5,2020-03-03,34,middle"
    )
    found = read(text)
    assert found.values == {"West": {1: 2, 2: 0, 3: 0, 4: 1}, "Middle": {1: 0, 2: 1, 3: 0, 4: 0}}
    assert found.left_out == {"the time is unknown": [5]}
    assert "line 5" in found.warnings
    assert read(text, {"rows": "cumulative"}).values["West"] == {1: 2, 2: 2, 3: 2, 4: 3}
    weekly = read(
        "onset|2020-03-02|2020-03-08|2020-03-17", {"rows": "incidence"}, dates="iso_weeks"
    )
    assert weekly.values[None] == {7: 2, 14: 0, 21: 1}
    monthly = read("onset|2020-04-02|2020-04-08|2020-06-17", {"rows": "incidence"}, dates="months")
    assert monthly.values[None] == {60: 2, 91: 0, 121: 1}


def test_records_with_a_count_each_are_added_up(read):
    text = (  # the Robert Koch Institute's layout
        "IdLandkreis,Altersgruppe,Meldedatum,Refdatum,NeuerFall,AnzahlFall"
        "|1001,A15-A34,2020-03-02,2020-02-27,0,2|1001,A15-A34,2020-03-02,2020-02-28,1,3"
        "|1001,A80+,2020-03-04,2020-03-01,0,1|1001,A80+,2020-03-04,2020-03-02,-1,-1"
    )
    options = {"time": "Meldedatum", "region": "IdLandkreis", "regions": ["01001"]}
    found = read(
        text, {"AnzahlFall": "incidence"}, where={"NeuerFall": [0, 1], "*": "*"}, **options
    )
    assert found.values == {"01001": {1: 5, 2: 0, 3: 1}}


def test_strata_are_added_or_chosen(read):
    text = "t,age group,sex,n|1,0-9,F,1|1,0-9,M,2|1,10+,F,4|2,0-9,F,8|2,0-9,M,16|2,10+,F,32"
    assert read(text).values[None] == {1: 7, 2: 56}
    assert read(text, where={"sex": "f"}).values[None] == {1: 5, 2: 40}
    found = read(text, where={"Age_Group": "0-9", "sex": ["F", "M"]})
    assert found.values[None] == {1: 3, 2: 24}
    assert found.left_out == {"'age group' is not '0-9'": [4, 7]}
    with pytest.raises(ps.InputError, match=r"'0-8' in the column.*Did you mean '0-9'"):
        read(text, where={"age group": "0-8"})


@pytest.mark.parametrize("total", ["Total", "All ages", "00+", "Persons"])
def test_a_total_is_never_added_to_its_parts(read, total):
    text = f"age,t,n|0-9,1,1|10+,1,2|{total},1,4|0-9,2,<5|10+,2,16|{total},2,19"
    for where in (None, {"age": "*"}, "*"):
        assert read(text, where=where).values[None] == {1: 4, 2: 19}


def test_a_total_of_regions_is_never_added_to_them(read):
    long = "t,region,n|1,A,1|1,B,2|1,Total,3|2,A,4|2,B,8|2,Total,12|3,A,1|3,B,5|3,Total,6"
    wide = "t,West,B,Total|1,1,2,3|2,4,8,12|3,1,5,6"
    expected = {"everywhere": {1: 3, 2: 12, 3: 6}}
    assert read(long, rename=EVERYWHERE).values == expected
    assert read(long, rename=EVERYWHERE | {"Total": "everywhere"}).values == expected
    assert read(wide, rename=EVERYWHERE | {"West": "everywhere"}).values == expected
    nation = long.replace("Total", "Utopia")
    with pytest.raises(ps.InputError, match=r"'Utopia' is about the sum of A, B.*'Utopia='"):
        read(nation, rename=EVERYWHERE)
    assert read(nation, rename=EVERYWHERE | {"Utopia": None}).values == expected


def test_unassigned_rows_alone_are_not_the_whole_domain(read):
    with pytest.raises(ps.InputError, match="cannot be everywhere"):
        read("t,region,n|1,West,5|1,,1|2,West,9|2,,1", rename=EVERYWHERE)


def test_suppressed_counts_are_not_zeros(read):
    text = (  # Sciensano's layout, which has no row for no cases
        "DATE,PROVINCE,SEX,CASES|2020-03-02,West,F,<5|2020-03-02,West,M,6|2020-03-03,West,F,7"
        "|2020-03-05,West,F,8|2020-03-05,West,M,9|2020-03-05,NA,M,5|NA,West,F,11"
    )
    found = read(text, region="province", rename={"": None}, gaps="zero")
    assert found.values == {"West": {2: 7, 3: 0, 4: 17}}
    assert found.left_out == {
        "the time is unknown": [8],
        "left out by rename": [7],
        "suppressed counts": [2],
        "parts of sums with a suppressed count": [3],
    }
    assert "not zeros" in found.warnings
    assert found.totals == {"in CASES (incidence)": 24}


def test_cumulative_rows_may_begin_with_a_regions_first_case(read):
    text = "t,region,n|1,A,1|2,A,3|3,A,6|3,B,{0}|4,A,9|4,B,{0}"
    found = read(text.format(2), "cumulative", rename=EVERYWHERE)
    assert found.values["everywhere"] == {1: 1, 2: 3, 3: 8, 4: 11}
    # A large first count may as well mean that reports began late.
    found = read(text.format(500), "cumulative", rename=EVERYWHERE)
    assert found.values["everywhere"] == {3: 506, 4: 509}
    assert re.search(r"2 lines \(2-3\).*--gaps zero", found.warnings)
    found = read(text.format(500) + "|5,A,10", "cumulative", rename=EVERYWHERE, gaps="zero")
    assert found.values["everywhere"] == {1: 1, 2: 3, 3: 506, 4: 509, 5: 510}


def test_regions_that_report_on_different_days_get_no_zeros(read):
    text = "t,region,n|1,West,1|2,Middle,5|3,West,2|4,Middle,6|5,West,3|6,Middle,7"
    assert read(text, "cumulative").values["Middle"] == {2: 5, 4: 6, 6: 7}


def test_codes_match_whatever_their_zeros(read):
    text = "t,region,n|1,1001,1|2,01001,2|1,6037.0,3|2,6037,4|1,,9|2,,9"
    found = read(text, regions=["01001", "06037"], rename={"*": ""})
    assert found.values == {"01001": {1: 1, 2: 2}, "06037": {1: 3, 2: 4}}
    found = read("t,region,n|1,1,1|1,01,2", regions=["01", "1"], period=1)
    assert found.values == {"1": {1: 1}, "01": {1: 2}}
    assert read("t,1001,6037|1,1,3|2,2,4", regions=["01001", "06037"]).values["06037"][2] == 4


@pytest.mark.parametrize("wrong", [0, 9000])
def test_one_wrong_cumulative_value_creates_no_cases(read, wrong):
    found = read({"t": range(1, 7), "n": [10, 20, 30, wrong, 50, 60]}, "cumulative")
    fitted = list(found.values[None].values())
    assert fitted[:3] + fitted[4:] == [10, 20, 30, 50, 60]
    assert 30 <= fitted[3] <= 50
    assert (found.monotone[0]["changed"], found.monotone[0]["line"]) == (1, 4)
    assert "changed 1 of the values" in found.warnings
    daily = np.diff([0, 100, 110, 120, wrong, 140, 150])
    assert read({"t": range(1, 7), "n": daily}).values[None] == {1: 100, 2: 10, 3: 10, 6: 10}


def test_a_last_revision_stands(read):
    found = read({"t": range(1, 8), "n": [10, 50, 51, 52, 53, 47, 48]}, "cumulative")
    assert max(found.values[None].values()) == 48


def test_daily_counts_are_not_forced_to_be_cumulative(read):
    with pytest.raises(ps.InputError, match="does not look cumulative"):
        read({"t": range(1, 9), "n": [1, 9, 40, 90, 50, 20, 8, 2]}, "cumulative")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.integers(0, 5), min_size=1, max_size=6))
def test_no_rising_series_is_closer_than_the_monotone_fit(values):
    fitted = monotone_fit(np.array(values, float))
    rising = np.array(list(itertools.combinations_with_replacement(range(6), len(values))))
    assert (np.diff(fitted) >= 0).all()
    assert np.abs(fitted - values).sum() == np.abs(rising - values).sum(axis=1).min()


def test_every_line_is_fitted_or_accounted_for(read):
    text = (
        "Flu|date,n|2020-03-01,1|2020-03-02,2|# late|2020-03-03,NA|2020-03-04,3|2020-03-05,4"
        "|Total,10|Source: a school"
    )
    found = read(text, until="2020-03-04")
    assert found.values[None] == {1: 2, 3: 3}
    assert sorted(itertools.chain(*found.left_out.values())) == [1, 3, 5, 6, 8, 9, 10]
    assert "dates     2020-03-02 to 2020-03-04" in found.text
    assert "left out  line 8: values after until" in found.text


def test_italys_provinces_and_regions(read, shared):
    path = shared / "data" / "italy_covid_provinces_2020.csv"
    counts = pd.read_csv(path).pivot(index="date", columns="province_code")["cumulative_cases"]
    options = {"start": datetime.date(2020, 2, 23), "region": "province_code"}
    found = read(path, "cumulative", regions=[f"{code:03}" for code in counts], **options)
    assert len(found.monotone) == (counts.diff() < 0).any().sum() > 20
    for code, reported in counts.items():
        fitted = np.array(list(found.values[f"{code:03}"].values()))
        assert (np.diff(fitted) >= 0).all()
        assert fitted[-1] == pytest.approx(reported.iloc[-1], rel=0.02)

    path = shared / "data" / "italy_covid_regions_2020.csv"
    options |= {"region": "denominazione_regione", "rename": EVERYWHERE}
    found = read(path, {"nuovi_positivi": "incidence"}, **options)
    by_day = pd.read_csv(path).groupby("data")["nuovi_positivi"].sum()
    assert list(found.values["everywhere"].values()) == by_day.tolist()


@pytest.mark.parametrize(
    ("case", "observations"),
    [
        ("day-column-beats-date", 30),
        ("late-rows-drop-dates", 60),
        ("cumulative-dip", 120),
        ("week-or-month-labels", 4),
        ("two-digit-years", 17),
        ("iso-weeks", 16),
        ("dates-as-columns", 18),
        ("strata-rows", 20),
        ("blank-region", 20),
        ("fips-codes", 20),
    ],
)
def test_the_known_cases_give_their_right_value(shared, monkeypatch, capsys, case, observations):
    monkeypatch.chdir(shared / "cases" / case)
    with open("case.md", encoding="utf-8") as stream:
        command = shlex.split(re.search("`pdespread (.*?)`", stream.read())[1])
    assert cli.main([*command, "--starts", "1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["values"]["beta"] == pytest.approx(0.3, abs=5e-4)
    assert report["observations"] == observations
