"""How the rows of a file become periods of the model's time."""

import numpy as np
import pandas as pd
import pytest

import fracepi

START = np.datetime64("2021-03-01")


@pytest.fixture(scope="module")
def total(truth):
    """The running total of cases on each day from 0 to 90."""
    return truth(np.arange(91))[2]


def dated(days, values):
    return pd.DataFrame({"date": (START + np.asarray(days)).astype(str), "y": values})


def recovers(model, data, scale=1, **options):
    """Fit counts that have no noise, which gives the truth only if every row is put in its place."""
    fit = fracepi.fit(model, data, **{"likelihood": "normal", "starts": 4} | options)
    assert [estimate.value / scale for estimate in fit.estimates.values()] == pytest.approx(
        [0.5, 0.2], rel=1e-5
    )
    return fit


def test_the_model_starts_one_period_before_the_first_new_count(sir, total):
    assert recovers(sir, dated(range(1, 61), np.diff(total[:61]))).to_dict()["start_date"] == "2021-03-01"
    assert (
        recovers(sir, dated(range(7, 71, 7), np.diff(total[:71:7]))).to_dict()["start_date"] == "2021-03-01"
    )


def test_the_model_starts_on_the_first_level_or_total(sir, total, truth):
    assert recovers(sir, dated(range(60), truth(np.arange(60))[1]), observe={"y": "I"}).n == 60
    assert recovers(sir, dated(range(60), total[:60] + 123), observe={"y": "cases:cumulative"}).n == 59


def test_a_model_in_weeks_reads_dates_as_weeks(sir, total):
    options = {"estimate": {"beta": (1, 10), "gamma": (0.1, 5)}, "scale": 7}
    recovers(sir.extend({"time_unit": "week"}), dated(range(7, 71, 7), np.diff(total[:71:7])), **options)


def test_a_window_does_not_lengthen_its_first_period(sir, total):
    window = {"start_date": "2021-03-01", "from_": "2021-03-11", "to": "2021-04-09"}
    assert recovers(sir, dated(range(1, 61), np.diff(total[:61])), **window).n == 30
    assert recovers(sir, dated(range(61), total[:61]), observe={"y": "cases:cumulative"}, **window).n == 30


def test_blank_and_absent_rows_of_new_counts_are_missing(sir, total):
    data = dated(range(1, 61), np.diff(total[:61]))
    data.loc[[4, 30, 31], "y"] = np.nan
    assert recovers(sir, data).n == 57
    assert any("taken as missing" in text for text in recovers(sir, data.dropna()).warnings)


def test_weekly_counts_among_daily_rows_cover_a_week(sir, total):
    data = dated(range(1, 71), np.nan)
    data.loc[6::7, "y"] = np.diff(total[:71:7])
    assert recovers(sir, data).to_dict()["start_date"] == "2021-03-01"


@pytest.mark.parametrize("seed", range(5))
def test_half_the_rows_may_be_lost_or_pooled(sir, total, seed):
    days = np.sort(np.random.default_rng(seed).choice(np.arange(2, 61), 25, replace=False))
    recovers(sir, pd.DataFrame({"t": days, "y": total[days] - total[days - 1]}))
    recovers(sir, pd.DataFrame({"t": days, "y": np.diff(total[days], prepend=0)}))


def test_a_monday_that_holds_the_weekend_is_noticed(sir, total):
    days = np.array([day for day in range(61) if day % 7 < 5])
    fit = recovers(sir, dated(days[1:], np.diff(total[days])))
    assert any("hold all the counts since" in text for text in fit.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_gaps_are_read_rightly_through_noise(sir, total, noisy, seed):
    daily = noisy(np.diff(total[:61]), seed=seed, k=10)
    weekdays = daily[daily["t"] % 7 < 5]
    caught_up = weekdays.assign(y=np.diff(daily["y"].cumsum()[weekdays.index], prepend=0))
    for data, reading in ((weekdays, "taken as missing"), (caught_up, "is taken to hold")):
        assert any(reading in text for text in fracepi.fit(sir, data, estimate=[]).warnings)


def test_a_stated_period_is_obeyed(sir, total):
    def observe(period):
        return [{"column": "y", "model": "cases", "kind": "new", "period": period}]

    days = np.arange(3, 61, 3)
    recovers(sir, pd.DataFrame({"t": days, "y": total[days] - total[days - 1]}), observe=observe(1))
    days = np.array([0, 1, 2, 3, 10, 20, 21, 22, 40, 60])
    assert not recovers(
        sir, dated(days[1:], np.diff(total[days])), observe=observe("since-previous")
    ).warnings


def test_irregular_new_counts_run_from_the_row_before(sir, total):
    days = np.array([0, 3, 6, 11, 14, 18, 25, 28, 33, 36, 44, 47, 60])
    recovers(sir, pd.DataFrame({"t": days[1:], "y": np.diff(total[days])}))


def test_totals_are_differenced_across_their_gaps(sir, total):
    data = dated(range(61), total[:61].copy()).drop([5, 6, 7, 40])
    data.loc[20, "y"] = np.nan
    assert recovers(sir, data, observe={"y": "cases:cumulative"}).n == 55


@pytest.mark.parametrize("kind", ["new", "cumulative"])
def test_a_correction_is_merged_into_enough_periods_before_it(sir, total, kind):
    reported = total[:61].copy()
    reported[48:51] += 3 * (total[51] - total[50])
    data = dated(range(61), reported) if kind == "cumulative" else dated(range(1, 61), np.diff(reported))
    fit = fracepi.fit(sir, data, likelihood="normal", observe={"y": f"cases:{kind}"})
    rows = fit.residuals()
    assert rows["observed"].min() >= 0
    assert rows["observed"].sum() == pytest.approx(total[60])
    assert any("negative correction" in text and "2021-04-21" in text for text in fit.warnings)


def test_a_merged_correction_leaves_no_bias(sir, total):
    reported = total[:61].copy()
    reported[50] += 5000
    assert recovers(sir, dated(range(1, 61), np.diff(reported))).n == 59


def test_new_counts_at_the_start_itself_are_left_out(sir, total):
    fit = recovers(sir, pd.DataFrame({"t": range(61), "y": np.diff(total[:61], prepend=-4)}))
    assert fit.n == 60
    assert any("left out" in text for text in fit.warnings)


def test_series_may_come_from_their_own_files_and_rows(sir, total, truth, tmp_path):
    dated(range(7, 71, 7), np.diff(total[:71:7])).to_csv(tmp_path / "weekly.csv", index=False)
    ill = dated(range(5, 40), truth(np.arange(5, 40))[1])
    pd.concat([ill.assign(place="A"), ill.assign(place="B", y=1)]).to_csv(tmp_path / "ill.csv", index=False)
    observe = [
        {"column": "y", "model": "cases", "kind": "new", "data": "weekly.csv"},
        {"column": "y", "model": "I", "data": "ill.csv", "where": {"place": "A"}},
    ]
    sir.extend({"fit": {"observe": observe}}).save(tmp_path / "model.toml")
    assert list(recovers(tmp_path / "model.toml", None).dispersion) == ["y (cases)", "y (I)"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data[:2], {}, "Too few rows"),
        (lambda data: data[:4], {}, "Too few rows.*at least 5"),
        (None, {"from_": "2022-01-01"}, "Too few rows.*between `from` and `to`"),
        (None, {"column": "x"}, "`x`"),
        (None, {"estimate": {"beta": (3, 0.1)}}, "bounds are 3 and 0.1"),
        (None, {"estimate": {"order": (0.5, 1.2)}}, "order"),
        (None, {"estimate": ["bta"]}, "Did you mean `beta`"),
        (None, {"fix": ["gama"]}, "Did you mean `gamma`"),
        (None, {"start_date": "2021-03-10"}, "8 rows before the start.*2021-03-02"),
        (None, {"from_": 3}, "is a date"),
        (lambda data: data.assign(y=data["y"] / 7), {}, "not a whole number"),
        (lambda data: data.assign(y=0), {}, "only zeros"),
        (lambda data: data.assign(y=data["y"] - data["y"].min()), {"likelihood": "lognormal"}, "above 0"),
        (lambda data: data.assign(y=-data["y"]), {"observe": {"y": "I"}}, "no negative counts"),
        (lambda data: data.assign(y=-data["y"]), {}, "falls overall"),
        (None, {"likelihood": "binomial"}, "not one of"),
        (None, {"intervals": "profle"}, "Did you mean `profile`"),
        (None, {"replicates": 100}, "belongs to bootstrap"),
        (None, {"seed": -1}, "whole number"),
        (None, {"workers": 0}, "workers"),
        (None, {"likelyhood": "normal"}, "Did you mean `likelihood`"),
    ],
)
def test_wrong_input_is_explained(sir, cases, change, options, message):
    data = dated(cases["t"], cases["y"])
    with pytest.raises(fracepi.InputError, match=message):
        fracepi.fit(sir, change(data) if change else data, **options)


def test_a_model_without_a_fit_table_says_what_to_add(cases):
    with pytest.raises(fracepi.InputError, match="--observe"):
        fracepi.fit("sir", cases)
    with pytest.raises(fracepi.InputError, match="--estimate"):
        fracepi.fit("sir", cases, observe="I")
    with pytest.raises(fracepi.InputError, match="names no data"):
        fracepi.fit("sir", observe="I", estimate=["beta"])
