"""Load files laid out as operators publish them, for whole years, with zoneinfo as the judge of the clock."""

from datetime import UTC, datetime, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

import distrel

NETWORK = {
    "nodes": [
        {"id": "a", "area": "NORTH", "demand": 400, "units": [{"capacity": 1000, "outage_rate": 0.1}]},
        {"id": "b", "area": "SOUTH", "demand": 600},
    ],
    "lines": [{"from": "a", "to": "b", "capacity": 999}],
}
HOUR = timedelta(hours=1)
BERLIN, CHICAGO, NEW_YORK = map(ZoneInfo, ("Europe/Berlin", "America/Chicago", "America/New_York"))


def read(folder, rows, **settings):
    (folder / "load.csv").write_text("\n".join(rows) + "\n")
    return distrel.load_study({"network": NETWORK, "load_profile": {"file": str(folder / "load.csv"), **settings}})


def hours(zone, months):
    """Each hour's start in local time, with a load."""
    first, last = (
        datetime(2024 + month // 13, (month - 1) % 12 + 1, 1, tzinfo=zone).astimezone(UTC) for month in months
    )
    return [((first + n * HOUR).astimezone(zone), 300 + n * 7 % 601) for n in range((last - first) // HOUR)]


def entsoe(steps):
    yield '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|XX","Actual Total Load [MW] - BZN|XX"'
    for (time, load), (before, _) in zip(steps, [steps[0], *steps], strict=False):
        start = time.replace(tzinfo=None)
        if start - before.replace(tzinfo=None) == 2 * HOUR:
            yield f'"{start - HOUR:%d.%m.%Y %H:%M} - {start:%d.%m.%Y %H:%M}","",""'
        yield f'"{start:%d.%m.%Y %H:%M} - {start + HOUR:%d.%m.%Y %H:%M}","{load + 9}","{load}"'


def ercot(steps):
    yield "Hour Ending,COAST,EAST,WEST,ERCOT"
    for time, load in steps:
        yield f"{time:%m/%d/%Y} {time.hour + 1:02}:00{' DST' * time.fold},100,50,{load - 150},{load}"


def pjm(steps):
    def stamp(time):
        return f"{time.month}/{time.day}/{time:%Y} {int(f'{time:%I}')}:00:00 {time:%p}"

    yield "datetime_beginning_utc,datetime_beginning_ept,nerc_region,zone,load_area,mw,is_verified"
    for time, load in steps:
        for zone, area, mw in (("NORTH", "N1", 100), ("NORTH", "N2", 50), ("SOUTH", "S", load - 150)):
            yield f"{stamp(time.astimezone(UTC))},{stamp(time)},RFC,{zone},{area},{mw},True"


def hours_of_the_day(steps):
    yield "Date,Hour,Demand (MW)"
    number = 0
    for time, load in steps:
        number = number + 1 if time.hour else 1
        yield f"{time:%Y-%m-%d},{number},{load}"


def pandas_index(steps):
    return [",0", *(f"{time},{load}" for time, load in steps)]


def newest_first(steps):
    return ["period,value", *(f"{time.astimezone(UTC):%Y-%m-%dT%H},{load}" for time, load in reversed(steps))]


@pytest.mark.parametrize("months", [(1, 13), (3, 4), (10, 12)])
@pytest.mark.parametrize(
    ("layout", "zone"),
    [
        (entsoe, BERLIN),
        (ercot, CHICAGO),
        (pjm, NEW_YORK),
        (hours_of_the_day, CHICAGO),
        (pandas_index, BERLIN),
        (newest_first, NEW_YORK),
    ],
)
def test_operators_layouts(tmp_path, layout, zone, months):
    steps = hours(zone, months)
    profile = read(tmp_path, layout(steps)).load_profile
    peaks = {"factor": 1000, "area:NORTH": 400, "area:SOUTH": 600}
    loads = [
        sum(peaks[name] * series[n] for name, series in profile.series.items()) for n in range(len(profile.labels))
    ]
    assert profile.step_hours == 1 and loads == [load for _, load in steps]


def test_a_dropped_leap_day_is_noted_and_any_other_gap_refused(tmp_path):
    def without(day):
        return [
            "time,mw",
            *(f"{time:%Y-%m-%d %H:%M},{load}" for time, load in hours(UTC, (2, 4)) if f"{time:%m%d}" != day),
        ]

    assert "29 February" in str(read(tmp_path, without("0229")).notes)
    with pytest.raises(distrel.InputError, match="25 h after"):
        read(tmp_path, without("0227"))


@pytest.mark.parametrize("missing", ["2024-03-13 02:00", "2024-06-09 02:00", "2024-03-10 14:00"])
def test_a_missing_hour_is_no_clock_change(tmp_path, missing):
    stamps = [f"{time:%Y-%m-%d %H:%M}" for time, _ in hours(UTC, (3, 7))]
    with pytest.raises(distrel.InputError, match="2 h after"):
        read(tmp_path, ["time,factor", *(f"{stamp},1" for stamp in stamps if stamp != missing)])


def test_an_unnamed_index_of_quarter_hours(tmp_path):
    profile = read(tmp_path, [",factor", *(f"2025-01-01 00:{minute:02}:00,1" for minute in (0, 15, 30))]).load_profile
    assert profile.step_hours == Fraction(1, 4)


def test_columns_names_the_series(tmp_path):
    rows = ["Zeitpunkt,Nord,Süd,Preis", "2025-01-01 00:00,300,450,7", "2025-01-01 00:30,400,600,8"]
    with pytest.raises(distrel.InputError, match=r'"Nord".*columns'):
        read(tmp_path, rows)
    study = read(tmp_path, rows, columns={"area:NORTH": "Nord", "area:SOUTH": "Süd"})
    assert [series[0] for series in study.load_profile.series.values()] == [Fraction(3, 4)] * 2
    assert study.load_profile.step_hours == Fraction(1, 2) and '"Preis"' in str(study.notes)
