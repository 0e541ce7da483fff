"""Filters, repeated times and sums."""

import pytest

COUNTS = {"North": [5, 8, 13], "South": [1, 0, 4], "East": [2, 7, 7]}


def long(counts):
    return "day,area,cases\n" + "".join(
        f"{day},{area},{value}\n" for area, values in counts.items() for day, value in enumerate(values)
    )


def test_repeated_times_stop_with_what_tells_the_rows_apart(refusal):
    message = refusal(long(COUNTS))
    assert "0 has 3 rows (lines 2, 5, 8)" in message
    assert "`area` (`East`, `North`, `South`)" in message
    assert "--where area=East" in message and "--sum" in message


def test_identical_rows_also_stop_and_are_warned_of_in_a_sum(refusal, read):
    text = "day,cases\n1,5\n2,8\n2,8\n3,9\n"
    assert "lines 3–4" in refusal(text)
    assert "the same in every column" in read(text, sum=True).warnings[0]


def test_filter_ignores_case_padding_and_the_form_of_accents(pairs):
    text = long({" Ka\u0308rnten ": [1, 2], "Wien": [3, 4]})
    assert pairs(text, where={" AREA ": "KÄRNTEN"}) == {0: 1, 1: 2}


def test_filter_takes_several_values_and_exclusions(pairs):
    both = {0: 6, 1: 8, 2: 17}
    assert pairs(long(COUNTS), where={"area": ["North", "South"]}, sum=True) == both
    assert pairs(long(COUNTS), where={"area!": "East"}, sum=True) == both


def test_filter_that_matches_nothing_lists_the_values(refusal):
    message = refusal(long(COUNTS), where={"area": "Nort"})
    assert (
        "Did you mean `North`?" in message and "--where" in message and "`East`, `North`, `South`" in message
    )
    assert "`West`" in refusal(long(COUNTS), where={"area": ["North", "West"]}, sum=True)
    assert "Did you mean `area`?" in refusal(long(COUNTS), where={"aera": "North"})


@pytest.mark.parametrize("spelling", ["North.", "<b>North</b>", "Nórth"])
def test_other_spelling_of_a_chosen_value_is_warned_of(read, spelling):
    series = read(long(COUNTS).replace("2,North", f"2,{spelling}"), where={"area": "North"})
    assert spelling in series.warnings[0]


def test_label_written_once_for_a_block_is_warned_of(read):
    assert (
        "fill it down" in read("area,day,cases\nA,1,5\n,2,8\nB,1,3\n,2,4\n", where={"area": "A"}).warnings[0]
    )


def test_merged_label_covers_its_rows(pairs, xlsx):
    rows = [["area", "day", "cases"], ["A", 1, 5], [None, 2, 8], ["B", 1, 3], [None, 2, 4]]
    assert pairs(xlsx({"a": rows}, merge=["A2:A3", "A4:A5"]), where={"area": "B"}) == {1: 3, 2: 4}


def test_empty_column_stops(refusal):
    text = "day,area,cases,deaths\n1,A,,1\n2,A,NA,2\n1,B,4,0\n"
    assert "`cases` is empty" in refusal(text, "cases", where={"area": "A"})
    assert "holds text" in refusal(text, "area", where={"area": "A"})
    assert "`cases`, `deaths`; choose one with --column" in refusal(text)


def test_sum_with_a_missing_part_is_missing(read):
    series = read(long(COUNTS | {"West": [1, "", 1]}), sum=True)
    assert series.to_dict()["values"] == [9, None, 25]
    assert "line 12" in series.warnings[0]


def test_sum_over_uneven_rows_is_warned_of(read):
    assert "3 rows at 2 but 4 at 0" in read(long(COUNTS | {"West": [1, 1]}), sum=True).warnings[0]


def test_plain_sum_has_no_warning(read):
    series = read(long(COUNTS), sum=True)
    assert (series.values.tolist(), series.warnings) == ([8, 15, 24], ())


@pytest.mark.parametrize(("label", "values"), [("Freedonia", [8, 15, 24]), ("All areas", [9, 19, 30])])
def test_total_among_the_rows_is_warned_of(read, label, values):
    warning = read(long(COUNTS | {label: values}), sum=True).warnings[0]
    assert f"`{label}` in `area`" in warning and "total of the others" in warning


def test_total_that_exceeds_its_parts_a_little_is_warned_of(read):
    parts = {area: [100 * (day + 1) + shift for day in range(8)] for shift, area in enumerate("ABC")}
    whole = [sum(day) + 4 for day in zip(*parts.values(), strict=True)]
    assert "`Freedonia`" in read(long(parts | {"Freedonia": whole}), sum=True).warnings[0]


def test_total_above_two_levels_is_warned_of(read):
    levels = {"Upper": [6, 8, 17], "Lower": [2, 7, 7], "Freedonia": [8, 15, 24]}
    assert "`Freedonia`" in read(long(COUNTS | levels), sum=True).warnings[0]


def test_total_under_a_wide_table_is_left_out_of_a_sum_but_can_be_chosen(read, pairs):
    text = "area,2020-03-01,2020-03-02\nA,1,2\nB,3,4\nTotal,4,6\nSource: the office\n"
    assert pairs(text, sum=True) == pairs(text, where={"area": "total"}) == {"2020-03-01": 4, "2020-03-02": 6}
    assert "line 4" in read(text, sum=True).warnings[0]


def test_gaps_and_corrections_are_described(read):
    facts = read("date,cases\n2020-03-01,5\n2020-03-02,-3\n2020-03-03,\n2020-03-07,4\n").understood
    assert facts["Spacing"] == "daily"
    assert facts["Gaps"] == "1, with 3 times absent; the longest is between 2020-03-03 and 2020-03-07"
    assert facts["Missing"] == "1 value (2020-03-03)"
    assert facts["Negative corrections"] == "1 negative value (2020-03-02)"
