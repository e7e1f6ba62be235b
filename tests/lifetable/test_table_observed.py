"""Life tables from observed rates."""

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm

COLUMNS = ["age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex", "mu"]


def rates(mx, sex=None, **more):
    width = np.append(np.ones(len(mx) - 1), np.inf)
    keys = {"sex": [sex] * len(mx)} if sex else None
    return jm.from_arrays(np.arange(len(mx)), mx=mx, width=width, keys=keys, **more)


@pytest.fixture(scope="module")
def denmark():
    return jm.read("example:denmark")


def test_a_table_worked_by_hand():
    table = jm.table(rates([0.01, 0.1, 0.5], "male"), radix=1000)
    a0 = 0.14929 - 1.99545 * 0.01
    q0, q1 = 0.01 / (1 + (1 - a0) * 0.01), 0.1 / 1.05
    alive = 1000 * np.array([1, 1 - q0, (1 - q0) * (1 - q1)])
    lived = np.array([alive[1] + a0 * 1000 * q0, (alive[1] + alive[2]) / 2, alive[2] / 0.5])
    assert list(table) == ["sex", *COLUMNS]
    assert table["qx"].tolist() == pytest.approx([q0, q1, 1])
    assert table["ax"].tolist() == pytest.approx([a0, 0.5, 2])
    assert table["Lx"].to_numpy() == pytest.approx(lived)
    assert table["ex"].to_numpy() == pytest.approx(np.cumsum(lived[::-1])[::-1] / alive)


@pytest.mark.parametrize(
    ("rule", "sex", "m0", "a0"),
    [
        (None, "female", 0.01, 0.1284773),
        (None, "male", 0.05, 0.1913305),
        ("andreev-kingkade", "female", 0.1, 0.31411),
        ("coale-demeny", "male", 0.05, 0.1792),
        ("coale-demeny", "female", 0.2, 0.35),
        ("coale-demeny", "total", 0.2, 0.34),
    ],
)
def test_the_rules_for_infants(rule, sex, m0, a0):
    assert jm.table(rates([m0, 0.1, 0.5], sex), a0=rule)["ax"][0] == pytest.approx(a0)


def test_the_datas_own_ax_stands_unless_a_rule_is_named():
    data = rates([0.05, 0.1, 0.5], "male", ax=[0.3, 0.4, np.nan])
    assert jm.table(data)["ax"].tolist() == pytest.approx([0.3, 0.4, 2])
    assert jm.table(data, a0="coale-demeny")["ax"].tolist() == pytest.approx([0.1792, 0.4, 2])


def test_every_curve_of_a_batch_obeys_the_identities(denmark):
    table = jm.table(denmark)
    column = {name: table[name].to_numpy().reshape(len(denmark), -1) for name in COLUMNS}
    observed = denmark.columns["deaths"] / denmark.columns["exposure"]
    assert table["mx"].to_numpy() == pytest.approx(observed)
    assert column["dx"].sum(axis=1) == pytest.approx(100_000)
    assert column["Lx"].sum(axis=1) == pytest.approx(column["Tx"][:, 0])
    assert column["dx"] == pytest.approx(column["mx"] * column["Lx"])
    assert (column["mu"] >= 0).all()
    # Infant deaths must not leak into the force of mortality at age 1.
    assert np.median(column["mu"][:, 1] / column["mx"][:, 1]) < 2


def test_abridging_and_cutting_keep_the_expectations(denmark):
    one = denmark.sel(sex="male", year=2012)
    complete = jm.table(one).set_index("age")
    abridged = jm.table(one, classes="abridged", ages=(0, 85)).set_index("age")
    assert abridged.index.tolist() == [0, 1, *range(5, 90, 5)]
    pd.testing.assert_frame_equal(
        abridged[["lx", "ex"]], complete.loc[abridged.index, ["lx", "ex"]]
    )
    adults = jm.table(one, ages=(30, 90)).iloc[0]
    assert (adults["lx"], adults["ex"]) == pytest.approx((100_000, complete["ex"][30]))


def test_five_year_rates_of_a_known_law_give_its_expectation():
    fine = np.linspace(30, 130, 100_001)
    alive = np.exp(-5e-4 * (np.exp(0.1 * fine) - np.exp(3)))
    lived = np.append(0, np.cumsum((alive[1:] + alive[:-1]) / 2e3))
    edges = np.append(np.arange(0, 70_001, 5000), -1)
    mx, width = -np.diff(alive[edges]) / np.diff(lived[edges]), [5] * 14 + [np.inf]
    table = jm.table(jm.from_arrays(fine[edges[:-1]], mx=mx, width=width))
    assert table["ex"][0] == pytest.approx(lived[-1], abs=0.002)


def test_a_table_without_an_open_class_continues_its_trend():
    table = jm.table(jm.read("example:us-2014").sel(race="all", sex="male"))
    assert table["ex"][0] == pytest.approx(76.471, abs=0.005)  # as published
    assert "trend" in table.attrs["notes"][-1]


def test_rates_that_stop_young_give_no_expectation():
    table = jm.table(jm.from_arrays(np.arange(40), qx=np.full(40, 0.001)))
    assert table["ex"].isna().all()
    assert table["lx"].notna().all()
    assert "too young" in table.attrs["notes"][-1]


def test_thin_old_ages_are_pooled():
    width = [1, 1, 1, 1, np.inf]
    counts = {"deaths": [900, 90, 3, 0, 1], "exposure": [500, 60, 4, 0, 1], "width": width}
    table = jm.table(jm.from_arrays(np.arange(100, 105), **counts))
    assert table["mx"].tolist() == pytest.approx([1.8, 1.5, 0.75, 1, 1])
    assert "too thin from age 103" in table.attrs["notes"][-1]


def test_a_missing_rate_empties_only_what_depends_on_it():
    data = rates([0.01, np.nan, 0.01, 0.02, 0.5])
    table, above = jm.table(data), jm.table(data, ages=(2, 4))
    assert table["ex"].isna().tolist() == [True, True, False, False, False]
    assert "no rate at age 1" in table.attrs["notes"][-1]
    assert above.notna().all(axis=None)
    assert not above.attrs["notes"]


def test_closing_by_a_law_and_its_fallback():
    age = np.arange(70, 101.0)
    rising = 0.4 * np.exp(0.1 * (age - 100)) * np.expm1(0.1) / 0.1
    deaths = 1e5 * np.array([rising, rising[::-1]])
    deaths[:, -1] = 1e4  # a wrong rate for the open class, as where ages are overstated
    data = jm.from_arrays(age, deaths=deaths, exposure=1e5, width=[1] * 30 + [np.inf])
    table = jm.table(data, close="gompertz")
    later = np.linspace(100, 160, 6001)
    alive = np.exp(-4 * np.expm1(0.1 * (later - 100)))
    last = table["ex"][table["age"] == 100].tolist()
    assert last == pytest.approx([np.trapezoid(alive, later), 10], rel=1e-3)
    assert any("curve=1" in note and "without it" in note for note in table.attrs["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": "complete"}, "cannot be split"),
        ({"classes": "tiny"}, "classes is"),
        ({"radix": 0}, "radix"),
        ({"a0": "keyfitz"}, "no a0 rule"),
        ({"ages": (300, 400)}, "No class"),
        ({"close_from": 80}, "Name the law"),
        ({"model": "gompertz", "close": "kannisto"}, "observed rates"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.table("example:kimball-mice", **options)


@pytest.mark.parametrize(
    ("name", "given", "within"),
    [
        ("USA.fltper_1x1", ["mx"], 0.02),
        ("USA.mltper_1x1", ["mx"], 0.02),
        ("ITA.fltper_5x1", ["mx", "ax"], 0.02),
        ("ITA.mltper_5x1", ["mx", "ax"], 0.02),
        ("ITA.fltper_5x1", ["mx"], 0.11),
    ],
)
def test_the_hmds_own_tables(shared, name, given, within):
    published = pd.read_csv(shared / f"data/formats/hmd/{name}.txt", sep=r"\s+", skiprows=2)
    sex = "female" if ".f" in name else "male"
    table = jm.table(published[["Year", "Age", *given]].assign(sex=sex))
    assert (table["ex"] - published["ex"])[table["age"] == 0].abs().max(skipna=False) < within


def test_every_hmd_curve_with_rates_has_a_whole_table(shared):
    table = jm.table([*(shared / "data/hmd").glob("[IN]*.Deaths_1x1.txt")])
    assert np.isfinite(table[COLUMNS]).all(axis=None)
    assert (table[COLUMNS] >= 0).all(axis=None)
    assert table["qx"].max() == 1


FROM_5 = [
    0.003083653, 0.00313231, 0.003212752, 0.0033421, 0.003550079, 0.003884477, 0.004422101,
    0.005286368, 0.006675504, 0.008907656, 0.01249286, 0.01824726, 0.02747293, 0.04223722,
    0.0657971, 0.1032208, 0.1989949,
]  # fmt: skip


def test_a_wide_first_class_has_an_infant_rule():
    classes = {"age": np.arange(0, 90, 5), "width": [5] * 17 + [np.inf]}
    table = jm.table(jm.from_arrays(mx=[0.03511344, *FROM_5], **classes))
    assert table["qx"][0] == pytest.approx(0.1523, abs=0.003)
    assert table["ex"][0] == pytest.approx(58.22, abs=0.1)
    for name in ("qx", "lx"):
        again = jm.table(jm.from_arrays(**{name: table[name]}, **classes))
        assert again["ax"][0] == pytest.approx(table["ax"][0], abs=0.01)


def test_animals_get_no_infant_rule():
    animals = jm.from_arrays(np.arange(6), lx=[1000, 600, 330, 150, 40, 0])
    for a0 in (None, "half", 0.5):
        table = jm.table(animals, a0=a0)
        assert table["ex"][0] == pytest.approx(1.62)
        assert any("--a0 half" in note for note in table.attrs["notes"]) == (a0 is None)
    assert jm.table(animals, a0="andreev-kingkade")["ax"][0] < 0.32


@pytest.mark.parametrize("last", [0.001, 1])
def test_a_human_table_cut_short_keeps_its_rule(last):
    assert jm.table(jm.from_arrays(np.arange(11), qx=[0.01, *[0.001] * 9, last]))["ax"][0] < 0.15


def test_a_closing_law_runs_past_the_open_class():
    age = np.arange(60, 86.0)
    mx = 0.01 * np.exp(0.1 * (age - 60)) * np.expm1(0.1) / 0.1
    data = jm.from_arrays(age, qx=[*-np.expm1(-mx[:-1]), 1], width=[1] * 25 + [np.inf])
    for wanted in ({"ages": (60, 100)}, {"classes": [60, 80, 100]}):
        last = jm.table(data, close="gompertz", close_from=60, **wanted).iloc[-1]
        assert last["age"] == 100
        assert last["lx"] == pytest.approx(1e5 * np.exp(-0.1 * np.expm1(4)), rel=1e-3)
    assert any("--close gompertz" in n for n in jm.table(data, ages=(60, 100)).attrs["notes"])
    with pytest.raises(jm.InputError, match="--close gompertz"):
        jm.table(data, classes=[60, 80, 100])
