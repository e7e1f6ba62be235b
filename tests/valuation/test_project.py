import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmort as jm
from jaxmort.cli import main

DANES = jm.read("example:denmark")
AGES, YEARS = np.arange(60, 121), np.arange(2011, 2017)
Q = np.append(np.minimum(0.008 * 1.1 ** (AGES[:-1] - 60), 0.6), 1)
BASE = pd.DataFrame({"age": AGES, "qx": Q})
BOTH = pd.concat([BASE.assign(sex=sex) for sex in ("female", "male")])
FALLS = pd.DataFrame(
    np.round(0.03 - 0.0003 * (AGES[:, None] - 60) - 0.002 * (YEARS - 2011), 5), AGES, YEARS
).rename_axis("age")
LONG = FALLS.melt(ignore_index=False, var_name="year", value_name="improvement").reset_index()


def rates(future, name="qx"):
    """At the ages below 110, where the tables are open."""
    return future.life_table().query("age < 110").pivot(index="age", columns="year", values=name)


def by_hand(falls, years=8):
    """For 2013 on, with the last year's falls held."""
    held = falls.reindex(columns=range(2011, 2013 + years)).ffill(axis=1).loc[:109, 2013:]
    return Q[:50, None] * np.cumprod(1 - held.to_numpy(), axis=1)


def projected(scale, base=BASE, **options):
    return jm.project(base, scale, base_year=2012, horizon=8, **options)


def test_a_scale_acts_from_the_year_after_the_base_and_its_last_year_holds():
    future = projected(FALLS, multiple=0.9)
    assert rates(future).to_numpy() == pytest.approx(0.9 * by_hand(FALLS))
    assert future.basis.startswith("Basis: 90% of the table for 2012") and "on q" in future.basis
    q = 0.9 * np.diag(by_hand(FALLS, 50)[5:])
    alive = np.cumprod([1, *(1 - q)])
    found = future.annuity(65, interest=0.03, term=46, cohort=True)
    assert found.estimate[0] == pytest.approx(alive @ 1.03 ** -np.arange(46))
    assert found.lower.isna().all() and future.to_frame().mx_upper.isna().all()


def test_falls_in_ln_m():
    found = rates(projected(0.02, acts_on="m"), "mx").to_numpy()
    assert found == pytest.approx(np.outer((Q / (1 - Q / 2))[:50], np.exp(-0.02 * np.arange(1, 9))))


def xtbml(falls, title="Scale X Male", content="Projection Scale"):
    rows = "".join(
        f'<Axis t="{age}"><Axis>'
        + "".join(f'<Y t="{year}">{value}</Y>' for year, value in row.items())
        + "</Axis></Axis>"
        for age, row in falls.iterrows()
    )
    axes = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in ("Age", "Year"))
    return (
        f"<XTbML><ContentClassification><ContentType>{content}</ContentType><TableName>{title}"
        f"</TableName></ContentClassification><Table><MetaData>{axes}</MetaData><Values>{rows}"
        "</Values></Table></XTbML>"
    )


PUBLISHED = FALLS.rename(index={60: "\u2264 60"}, columns={2016: "2016+"}).rename_axis(None)
TEXTS = {
    "wide": FALLS.to_csv(),
    "long": LONG.to_csv(index=False),
    "long, by any name": LONG.rename(columns={"improvement": "Rate"}).to_csv(index=False),
    "years down": FALLS.T.rename_axis("Year").to_csv(),
    "published": "Scale MP-2099, with a long-term rate of 1.35%\n\n" + PUBLISHED.to_csv(),
    "corner": FALLS.rename_axis("Age \\ Year").to_csv(),
    "from R": FALLS.add_prefix("X").to_csv(),
    "signs": FALLS.map("{:.3%}".format).to_csv(),
    "per cent": "Improvement (%)\n" + (100 * FALLS).to_csv(sep=";", decimal=","),
    "plainly per cent": (100 * FALLS).to_csv(),
    "xtbml": xtbml(FALLS),
}


@pytest.mark.parametrize("layout", TEXTS)
def test_scales_are_read_as_they_are_published(layout, tmp_path):
    (tmp_path / "scale.txt").write_text(TEXTS[layout], "utf-8")
    assert rates(projected(tmp_path / "scale.txt")).to_numpy() == pytest.approx(by_hand(FALLS))


def test_each_sex_gets_its_own_scale(tmp_path):
    jm.write(
        {
            "Males": FALLS.reset_index().rename(columns=str),
            "Females": (FALLS / 2).reset_index().rename(columns=str),
        },
        tmp_path / "scale.xlsx",
    )
    for sex, falls in (("Male", FALLS), ("Female", FALLS / 2)):
        (tmp_path / f"{sex[0]}.xml").write_text(xtbml(falls, f"Scale X {sex}"))
    long = pd.concat(
        [LONG.assign(Gender="M"), LONG.assign(Gender="F", improvement=LONG.improvement / 2)]
    )
    for scale in (tmp_path / "scale.xlsx", [tmp_path / "M.xml", tmp_path / "F.xml"], long):
        future = projected(scale, BOTH)
        assert rates(future.sel(sex="male")).to_numpy() == pytest.approx(by_hand(FALLS))
        assert rates(future.sel(sex="female")).to_numpy() == pytest.approx(by_hand(FALLS / 2))
    with pytest.raises(jm.InputError, match="scale has a curve for each sex"):
        projected(long)
    assert rates(projected(long, where={"sex": "male"})).to_numpy() == pytest.approx(by_hand(FALLS))
    assert "also applied to female" in str(projected(tmp_path / "M.xml", BOTH).notes)


def test_scales_by_age_alone():
    banded = pd.DataFrame({"Age": ["60-69", "70-79", "80+"], "Male": [0.02, 0.015, 0.01]})
    in_bands = np.select([AGES < 70, AGES < 80], [0.02, 0.015], 0.01)
    sparse = pd.Series({70: 0.02, 100: 0.0})
    for scale, falls in ((banded, in_bands), (sparse, np.interp(AGES, [70, 100], [0.02, 0]))):
        future = projected(scale)
        assert rates(future)[2020].to_numpy() == pytest.approx((Q * (1 - falls) ** 8)[:50])
    assert "skips some ages" in str(future.notes) and "nearest value holds" in str(future.notes)


@pytest.mark.parametrize(
    ("text", "told", "remedy"),
    [
        ((25 * FALLS).to_csv(), "does not say its unit", {"per": 100}),
        ("In per cent\n" + FALLS.to_csv(), "speaks of values per 100", {"per": 1}),
        ((1 - FALLS).to_csv(), "factors on the year before", None),
        ((-FALLS).to_csv(), "makes mortality rise", {"per": -1}),
        ("CMI_2099 improvements\n" + FALLS.to_csv(), "ln m or in q", {"acts_on": "m"}),
        (FALLS.loc[:, 2015:].to_csv(), "needs it from 2013", None),
        (LONG.drop(index=70).to_csv(index=False), "no value for age 69 in 2012", None),
        (pd.concat([LONG, LONG[:1]]).to_csv(index=False), "line 368: this is a second value", None),
        (BASE.to_csv(index=False), "base table first", None),
        (xtbml(FALLS, content="Annuitant Mortality"), "no improvement scale", None),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 40 else "",
)
def test_what_is_not_plain_is_asked(text, told, remedy, tmp_path):
    (tmp_path / "scale.txt").write_text(text)
    with pytest.raises(jm.InputError, match=told):
        projected(tmp_path / "scale.txt")
    if remedy:
        assert (rates(projected(tmp_path / "scale.txt", **remedy))[2013] < Q[:50]).all()


def test_a_forecasts_own_improvements_give_it_back():
    future = jm.forecast(DANES, 50, long_term_rate=0.012, paths=20)
    tables, later = future.life_table(), future.sel(year=range(2014, 2063))
    for base in (future, tables.query("year == 2013")):
        again = jm.project(base, future.improvements(), base_year=2013, horizon=49)
        found, known = again.life_table(), later.life_table()
        assert list(found.qx) == pytest.approx(known.qx, rel=1e-10)
        assert list(found.ex) == pytest.approx(known.ex, abs=1e-3)
        own = (each.annuity(65, interest=0.03, cohort=True).estimate[0] for each in (again, later))
        assert next(own) == pytest.approx(next(own), abs=1e-5)


MEN = DANES.sel(sex="male", year=2012)
BASES = {
    "observed": lambda: MEN,
    "law": lambda: jm.fit(MEN, "gompertz", ages=(60, 90)),
    "surface": lambda: jm.fit_surface(DANES.sel(sex="male"), ages=(60, 89)),
    "spline": lambda: jm.fit(MEN, ages=(0, 98)),
    "posterior": lambda: jm.fit(MEN, "gompertz", ages=(60, 90)).posterior(draws=1000),
}


@pytest.mark.parametrize(
    "name", [*list(BASES)[:3], *(pytest.param(n, marks=pytest.mark.slow) for n in list(BASES)[3:])]
)
def test_with_no_improvement_a_base_keeps_its_values_and_its_errors(name, tmp_path):
    base = BASES[name]()
    jm.project(base, 0, base_year=2012, horizon=2).save(tmp_path / "future.jaxmort")
    future = jm.load(tmp_path / "future.jaxmort")
    own, found = jm.life_expectancy(base, 65).iloc[-1], future.life_expectancy(65).iloc[-1]
    assert found.estimate == pytest.approx(own.estimate, abs=1e-3)
    assert found.se == pytest.approx(own.se, rel=0.1)
    gain = jm.contrast(future, jm.project(base, 0.01, base_year=2012, horizon=2), age=65)
    assert (gain.estimate > 0.05).all() and (gain.se < 0.03 * own.se).all()


@pytest.mark.slow
def test_a_base_that_is_open_early_gets_a_note_and_can_be_closed():
    cells = MEN.to_frame()
    sums = cells.groupby(cells.age.clip(upper=85))[["deaths", "exposure"]].sum()
    base = jm.read(sums, open_last=True)
    extended = jm.table(base, close="kannisto", ages=(0, 110))
    level, closed = (projected(0.01, each) for each in (base, extended))
    assert "one level rate" in str(level.notes) and "one level rate" not in str(closed.notes)
    assert rates(level)[2013][100] == pytest.approx(rates(level)[2013][90])
    assert rates(closed)[2013][100] > 1.5 * rates(closed)[2013][90]


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BASE.to_csv("base.csv", index=False)
    FALLS.to_csv("scale.csv")

    def run(line):
        return CliRunner().invoke(main, line.split())

    start = "project base.csv scale.csv --base-year 2012 --horizon 8"
    assert run(f"{start} --save f.jaxmort --report f.html").exit_code == 0
    assert "the scale scale.csv" in (tmp_path / "f.html").read_text()
    assert run("forecast f.jaxmort --show table --born 1950 --out t.csv").exit_code == 0
    assert list(pd.read_csv("t.csv").qx[:8]) == pytest.approx(np.diag(by_hand(FALLS)[3:]))
    assert "only its paths and seed" in run("forecast f.jaxmort --horizon 9").output
    assert run(f"{start} --out scale.csv").exit_code == 2
    assert "1.5% a year" in run("project base.csv 0.015 --base-year 2012").output
    assert "--base-year" in run("project base.csv scale.csv").output
