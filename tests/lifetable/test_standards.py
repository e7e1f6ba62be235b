"""Each life, or each class, against its own part of a standard. The right values are by hand."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

CLASSES = ["55-64", "65-74", "75-84", "85+"]
DANES = jm.read("example:denmark").sel(year=2012).between(60, 90)
SELECT = {"Duration 0": 0.01, "Duration 1": 0.02, "Durations 2+": 0.04}


def total(study):
    return study.to_frame([]).iloc[0]


def test_the_open_class_counts():
    counts = {"age": CLASSES, "deaths": [30, 66, 110, 130], "exposure": [5000, 4000, 2200, 700]}
    sizes = [100_000, 80_000, 50_000, 20_000]
    standard = {"age": CLASSES, "deaths": [600, 1200, 2250, 2400], "exposure": sizes}
    found = total(jm.experience(counts, standard))
    assert (found.actual, found.expected) == pytest.approx((336, 273))
    lives = {"entry": [84.0], "exit": [90.5], "died": [1]}
    assert total(jm.experience(lives, standard)).expected == pytest.approx(0.045 + 5.5 * 0.12)


def test_an_open_class_against_single_ages_and_against_its_own_fit():
    whole = jm.read("example:denmark").sel(year=2012, sex="female").between(60, 99)
    cells = whole.to_frame()
    sums = cells.groupby(np.minimum(cells.age, 85))[["deaths", "exposure"]].sum()
    cut = jm.read(sums, open_last=True)
    assert total(jm.experience(cut, whole)).ratio == pytest.approx(1)
    assert total(jm.experience(cut, jm.fit(cut, "gompertz"))).ratio == pytest.approx(1, abs=0.01)


def test_a_regression_is_taken_at_each_units_covariates():
    fit = jm.fit(DANES, "gompertz", covariates="sex")
    assert jm.experience(DANES, fit).to_frame("sex").ratio.tolist() == pytest.approx([1, 1], 1e-5)
    b, c, male = fit.params.values()
    lives = pd.DataFrame({"entry": 60.0, "exit": [70, 80, 75], "died": 0, "sex": ["F", "M", None]})
    own = b / np.log(c) * (c**70 - c**60 + np.exp(male) * (c**80 - c**60))
    study = jm.experience(lives, fit)
    assert total(study).expected == pytest.approx(own)
    assert any("no rate for 0 deaths and 15 of the exposure" in note for note in study.notes)
    as_men = jm.experience(DANES, fit.given(sex="male")).to_frame("sex").ratio
    assert as_men.tolist() == pytest.approx([np.exp(-male), 1], 1e-4)
    tests = jm.graduation_tests(DANES, fit, samples=0).query("test == 'actual_to_expected'")
    assert tests.statistic.tolist() == pytest.approx([100, 100], abs=0.2)


def select_tables(folder):
    """One table, as publishers write it. Its rates rise by 1% a year of attained age."""
    ages = np.arange(50, 80)
    wide = pd.DataFrame({"Age x": ages} | {n: q * 1.01 ** (ages - 60) for n, q in SELECT.items()})
    wide.to_csv(folder / "qx.csv", index=False)

    def cells(pairs):
        return "".join(f'<Y t="{at}">{q}</Y>' for at, q in pairs)

    def table(axes, values):
        defined = "".join(f"<AxisDef><AxisName>{name}</AxisName></AxisDef>" for name in axes)
        return f"<Table><MetaData>{defined}</MetaData><Values>{values}</Values></Table>"

    early = "".join(
        f'<Axis t="{age}"><Axis>'
        + cells((years + 1, wide.iloc[age - 50 + years, 1 + years]) for years in (0, 1))
        + "</Axis></Axis>"
        for age in range(50, 75)
    )
    late = f"<Axis>{cells(zip(ages, wide.iloc[:, 3], strict=True))}</Axis>"
    kind = "<ContentClassification><ContentType>Mortality</ContentType></ContentClassification>"
    xml = folder / "select.xml"
    xml.write_text(
        f"<XTbML>{kind}{table(['Age', 'Duration'], early)}{table(['Age'], late)}</XTbML>"
    )
    return jm.read(folder / "qx.csv", values="qx"), xml, jm.read(xml), jm.read(xml, sheet="1,2")


def test_each_life_has_its_own_select_rates(tmp_path):
    mu = -np.log1p(-np.array([0.01, 0.02, 0.04, 0.04]) * 1.01 ** np.arange(4))
    dates = {"dob": ["1950-01-01"], "entry_date": ["2010-01-01"], "date_of_death": ["2014-01-01"]}
    counts = {
        "age": [60, 61, 62, 63],
        "issue_age": 4 * [60],
        "deaths": 4 * [0],
        "exposure": 4 * [1],
    }
    for standard in select_tables(tmp_path):
        for lives, years in (
            (jm.read(dates), slice(4)),
            (jm.read(dates, study_start="2011-01-01"), slice(1, 4)),
            (jm.from_arrays(entry=[60], exit=[64]).between(61, 63), slice(1, 3)),
        ):
            study = jm.experience(lives, standard)
            assert total(study).expected == pytest.approx(mu[years].sum())
            assert not any("Only ultimate" in note for note in study.notes)
    by_issue_age = jm.experience(counts, tmp_path / "select.xml")
    assert total(by_issue_age).expected == pytest.approx(mu.sum(), rel=1e-3)


def test_a_standard_for_the_other_sex_is_told_and_so_are_its_notes():
    men = DANES.sel(sex="male").with_notes("Provisional.")
    notes = " ".join(jm.experience(DANES, men).notes)
    assert "sex=male alone, but is also applied to female" in notes
    assert "Of the standard: Provisional." in notes
    assert "also applied" in " ".join(jm.graduation_tests(DANES, men, samples=0).attrs["notes"])
    assert "also applied" not in " ".join(jm.experience(men, men).notes)


def test_a_spare_column_chooses_among_the_standards_curves():
    lives = {"entry": [70.0, 70.0], "exit": [71.0, 70.5], "died": [0, 1], "Gender": ["F", "M"]}
    women, men = DANES.to_frame().query("age == 70").eval("deaths / exposure")
    assert total(jm.experience(lives, DANES)).expected == pytest.approx(women + men / 2)
