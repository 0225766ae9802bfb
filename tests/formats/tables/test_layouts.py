"""Profiles in the layouts that operators publish."""

import random
import re
from datetime import date, datetime, timedelta
from fractions import Fraction

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from networks import close, solve

import distrel

NODES = [
    {"id": "sys", "demand": 1000, "units": [{"id": "g", "capacity": 950, "outage_rate": 0.1}]},
    {"id": "north", "units": [{"id": "wind", "capacity": 50}]},
]


def study(folder, rows, years=None, **settings):
    (folder / "load.csv").write_text("\n".join(rows) + "\n")
    document = {"network": {"nodes": NODES}, "load_profile": {"file": str(folder / "load.csv"), **settings}}
    return document | ({"weather_years": years} if years else {})


def read(*arguments, **settings):
    return distrel.load_study(study(*arguments, **settings))


def loads(loaded):
    return (1000 * loaded.load_profile.factors("factor")).round(6).tolist()


def days(first, count):
    return [date.fromisoformat(first) + timedelta(n) for n in range(count)]


def neso(lengths, header="SETTLEMENT_PERIOD"):
    rows = (
        f"{day:%d-%b-%y},{n + 1},{1000 if n == 35 else 900},{1101 + n}" for day, count in lengths for n in range(count)
    )
    return [f"SETTLEMENT_DATE,{header},ND,TSD", *rows]


@pytest.mark.parametrize("settings", [{}, {"step_hours": 0.5}])
def test_settlement_periods(tmp_path, settings):
    rows = neso((day, 48) for day in days("2023-01-16", 2))
    result = solve(study(tmp_path, rows, columns={"load": "ND"}, **settings))
    assert (result["lole"].value, result["eue"].value) == close((0.1 * 47 + 1, 47 * 90 + 145))


@pytest.mark.parametrize(("first", "periods"), [("2023-03-25", 46), ("2023-10-28", 50)])
def test_settlement_periods_when_the_clock_changes(tmp_path, first, periods):
    loaded = read(tmp_path, neso(zip(days(first, 3), (48, periods, 48), strict=True)), columns={"load": "ND"})
    assert (loaded.load_profile.steps, loaded.load_profile.step_hours) == (96 + periods, Fraction(1, 2))
    with pytest.raises(distrel.InputError, match="after the one before"):
        read(tmp_path, neso(zip(days("2023-06-05", 3), (48, periods, 48), strict=True)), columns={"load": "ND"})


def test_periods_under_an_unknown_name(tmp_path):
    rows = neso(((day, 48) for day in days("2023-01-16", 2)), "No")
    with pytest.raises(distrel.InputError, match=re.escape('add `period: "No"` to `columns`')):
        read(tmp_path, rows, columns={"load": "ND"})
    assert read(tmp_path, rows, columns={"load": "ND", "period": "No"}).load_profile.step_hours == Fraction(1, 2)


ERAA = ["Date,Hour,1982,1983,1984", *(f"01.01.,{hour},900,1000,900" for hour in range(1, 25))]


def test_a_column_for_each_climate_year(tmp_path):
    result = solve(study(tmp_path, ERAA))
    assert result["lole"].value == close(9.6)
    assert [(row["year"], row["lole"]) for row in result.rows_of("years")] == [
        ("1982", close(2.4)),
        ("1983", close(24)),
        ("1984", close(2.4)),
    ]
    one = solve(study(tmp_path, ERAA, columns={"load": "1982"}))
    assert (one["lole"].value, one["eue"].value) == close((2.4, 2160))
    assert solve(study(tmp_path, ERAA, {"1982": 1, "1983": 2, "1984": 1}))["lole"].value == close(13.2)


def test_climate_years_of_whole_days_with_a_blank_leap_day(tmp_path):
    rows = [f"{day:%d.%m.},{'' if f'{day:%m%d}' == '0229' else 900},800" for day in days("1984-01-01", 366)]
    loaded = read(tmp_path, ["Demand in MW, target year 2030", "Date,CY1983 (MW),CY1984 (MW)", *rows])
    assert [year[:2] for year in loaded.load_profile.years] == [("1983", 365), ("1984", 366)]
    assert loads(loaded) == [900] * 365 + [800] * 366 and loaded.load_profile.step_hours == 24
    with pytest.raises(distrel.InputError, match="48 h after"):
        read(tmp_path, ["Date,1983,1984", *rows[:20], *rows[21:]])
    with pytest.raises(distrel.InputError, match='row 3, column "1984"'):
        read(tmp_path, ["Date,1983,1984", "01.01.,900,900", "02.01.,900,n/a", "03.01.,900,900"])


def test_buses_that_are_numbered_like_years_or_hours_stay_buses(tmp_path):
    for ids in ((2001, 2002), range(1, 25)):
        rows = ["date," + ",".join(map(str, ids)), *(f"{day}" + ",0.5" * len(ids) for day in days("2025-01-01", 2))]
        document = study(tmp_path, rows) | {"network": {"nodes": [{"id": name, "demand": 9} for name in ids]}}
        assert [*distrel.load_study(document).load_profile.series] == [f"bus:{name}" for name in ids]


def test_a_sheet_or_a_file_for_each_series(tmp_path):
    book, wind = openpyxl.Workbook(), [row.replace("900", "0.2").replace("1000", "0.4") for row in ERAA]
    for title, rows in (("sys", ERAA), ("wind", wind), ("Prices", ["price", "7"])):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row.split(","))
        (tmp_path / f"{title}.csv").write_text("\n".join(rows))
    book.save(tmp_path / "zones.xlsx")
    files = {"bus:sys": str(tmp_path / "sys.csv"), "wind": str(tmp_path / "wind.csv")}
    sheets, apart = (read(tmp_path, ERAA, file=file) for file in (str(tmp_path / "zones.xlsx"), files))
    assert sheets.load_profile == apart.load_profile and '"Prices"' in str(sheets.notes)
    assert [series[24] for series in apart.load_profile.series.values()] == [1, Fraction(2, 5)]
    (tmp_path / "wind.csv").write_text("\n".join(wind[:-1]))
    with pytest.raises(distrel.InputError, match="steps or weather years of unit:wind differ"):
        read(tmp_path, ERAA, file=files)


@pytest.mark.parametrize(
    ("clock", "periods"),
    [
        ("Year,Month,Day", [f"{n:02}" for n in range(1, 49)]),
        ("Date", [f"HE{n}" for n in range(1, 25)]),
        ("Date", [f"{n // 4:02}:{n % 4 * 15:02}" for n in range(96)]),
    ],
)
def test_a_row_for_each_day(tmp_path, clock, periods):
    def rows(*numbers):
        stamps = (f"2025,7,{n}" if "," in clock else f"2025-07-0{n}" for n in numbers)
        return [",".join([clock, *periods]), *(",".join([s, *map(str, values)]) for s in stamps)]

    values = [*range(800, 800 + len(periods))]
    loaded = read(tmp_path, rows(1, 2))
    assert loads(loaded) == values * 2 and loaded.load_profile.step_hours == Fraction(24, len(periods))
    with pytest.raises(distrel.InputError, match="row 4: this row is"):
        read(tmp_path, rows(1, 2, 4))


def test_a_row_for_each_day_with_a_25th_hour(tmp_path):
    rows = [f"{day}" + ",900" * count for day, count in zip(days("2023-11-04", 3), (24, 25, 24), strict=True)]
    assert read(tmp_path, ["Date," + ",".join(map(str, range(1, 26))), *rows]).load_profile.steps == 73


def test_years_with_gaps_between_them(tmp_path):
    rows = ["date,load", *(f"{day},1000" for day in days("2013-01-01", 365))]
    rows += [f"{day},900" for day in days("2016-01-01", 365) + days("2018-01-01", 365)]  # ReEDS drops 31 December
    with pytest.raises(distrel.InputError, match="add `weather_years: true`"):
        read(tmp_path, rows)
    assert solve(study(tmp_path, rows, True))["lole"].value == close((8760 + 876 + 876) / 3)
    with pytest.raises(distrel.InputError, match="Mend the rows"):
        read(tmp_path, rows[:366] + rows[368:], True)


@pytest.mark.parametrize(
    ("header", "spelling", "step"),
    [
        ("Year,Month,Day,Hour", "{0:%Y,%m,%d,%H}", 60),
        ("Month,Day,Hour", "{0:%b,%d,%H}", 60),
        ("Year,Month,Day,Hour,Minute", "{0:%Y,%m,%d,%H,%M}", 30),
        ("Year,Month,Day,Period", "{0:%Y,%m,%d},{1}", 15),
        ("Delivery Date,Delivery Hour,Delivery Interval", "{0:%Y-%m-%d,%H},{2}", 15),
        ("Year,Month,Day", "{0:%Y,%m,%d}", 1440),
    ],
)
def test_a_date_that_is_split_over_columns(tmp_path, header, spelling, step):
    times = [datetime(2024, 12, 30) + timedelta(minutes=n) for n in range(0, 5 * 1440, step)]

    def rows(skipped):
        kept = (t for t in times if t.day != skipped)
        return [
            f"{header},load",
            *(spelling.format(t, (60 * t.hour + t.minute) // step + 1, t.minute // 15 + 1) + ",900" for t in kept),
        ]

    assert read(tmp_path, rows(None)).load_profile.step_hours == Fraction(step, 60)
    with pytest.raises(distrel.InputError, match="after the one before"):
        read(tmp_path, rows(2))


def test_years_that_are_added_up_get_a_note(tmp_path):
    rows = [
        "weather year,hour,load",
        *(f"{y},{h},{load}" for y, load in ((2007, 900), (2008, 1000)) for h in range(1, 25)),
    ]
    added = solve(study(tmp_path, rows))
    assert added["lole"].value == close(26.4) and "has 2 years, and the metrics add them up" in str(added.notes)
    assert solve(study(tmp_path, rows, True))["lole"].value == close(13.2)


def test_parquet(tmp_path):
    times = pa.array([datetime(2025, 1, 1, 0, n) for n in (0, 30)], pa.timestamp("ns", "Europe/Berlin"))
    columns = {"load (MW)": pa.array([900.125, 1000], pa.float32()), "wind": [1e-7, 0.5], "__index_level_0__": times}
    pq.write_table(pa.table(columns), tmp_path / "load.parquet")
    loaded = read(tmp_path, [], file=str(tmp_path / "load.parquet"))
    assert loads(loaded) == [900.125, 1000] and loaded.load_profile.step_hours == Fraction(1, 2)
    assert loaded.load_profile.series["unit:wind"][0] == Fraction(1, 10**7)
    pq.write_table(pa.table({"hour": [1, 2], "load": [900, None]}), tmp_path / "load.parquet")
    with pytest.raises(distrel.InputError, match='row 3, column "load": the cell is empty'):
        read(tmp_path, [], file=str(tmp_path / "load.parquet"))
    (tmp_path / "load.parquet").write_text("hour,load\n1,900\n")
    with pytest.raises(distrel.InputError, match="not a readable Parquet file"):
        read(tmp_path, [], file=str(tmp_path / "load.parquet"))


def test_representative_periods(tmp_path):
    rows = ["date,load,repeats", "2025-01-15,1000,90", "2025-07-15,900,275"]
    result = solve(study(tmp_path, rows, step_hours=24), out=tmp_path / "run")
    assert result["lole"].value == close(24 * (90 + 27.5)) == solve(tmp_path / "run" / "study.json")["lole"].value


def test_a_note_that_holds_for_several_files_is_given_once(tmp_path):
    for year in range(2008, 2020):
        (tmp_path / f"{year}.csv").write_text("hour,load,price\n1,900,7\n2,950,8\n")
    loaded = read(tmp_path, [], file=[str(tmp_path / f"{year}.csv") for year in range(2008, 2020)])
    assert len(loaded.notes) == 2 and all(note.endswith("Likewise in 11 more of the files.") for note in loaded.notes)
    assert [column.file for column in loaded.columns_read] == ["2008.csv and 11 more"] * 2


@pytest.mark.parametrize("seed", range(40))
def test_reading_by_column_agrees_with_reading_by_row(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    times = [datetime(2025, 1, 1) + timedelta(hours=n) for n in range(30)]
    rows = [[f"{time}", f"{rng.uniform(300, 999):.{seed % 12}f}", f"{rng.random():.3f}"] for time in times]
    odd = [" 5 ", "1e2", "", "-", "n/a", '"7"', '"1,200"', "0.1234567891234", "-3", "inf", "nan", "1200000", "5%"]
    rng.choice(rows)[rng.choice([1, 2])] = rng.choice(odd) if seed % 2 else "0"
    extra = [[], [""] * 3, ["# a remark", "", ""], ["time", "load (kW)", "wind"], ["", "kW", "pu"], rows[-1]]
    if seed % 3 == 0:
        rows.insert(rng.choice([0, 9]), rng.choice(extra))
    lines = ["A title", "time,load (kW),wind", *map(",".join, rows[:: rng.choice([1, 1, -1])])]

    def outcome(fewest):
        monkeypatch.setattr("distrel.formats.tables.columnar.FEWEST_ROWS", fewest)
        try:
            loaded = read(tmp_path, lines)
            return loaded.load_profile, loaded.notes
        except distrel.InputError as error:
            return str(error)

    assert outcome(1) == outcome(1000)
