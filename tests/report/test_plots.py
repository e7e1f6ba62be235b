import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from saved_cases import kept, relabelled
from scipy.stats import chi2

import jaxmort as jm
from jaxmort.report.plots.canvas import write_panels
from jaxmort.report.series import observed, timeline

pyplot.switch_backend("agg")


def drawn(fits, kind, **options):
    ax = Figure().add_subplot()
    assert fits.plot(kind, ax=ax, **options) is ax
    return ax


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_hazard_shows_the_data_the_fit_its_band_and_its_knots():
    one = kept("spline")[0]
    ax, data = drawn(one, "hazard", level=0.9), one.data.to_frame().iloc[:-1]
    (line, *knots), (band, points, zeros) = ax.lines, ax.collections
    table = one.predict(line.get_xdata(), level=0.9)
    np.testing.assert_allclose(line.get_ydata(), table["hazard"])
    edges = np.concatenate([path.vertices[:, 1] for path in band.get_paths()])
    assert np.isin(table[["hazard_lower", "hazard_upper"]].dropna(), edges).all()
    assert [knot.get_xdata()[0] for knot in knots] == list(one.knots)
    died = data[data["deaths"] > 0]
    expected = np.column_stack([died["age"] + 0.5, died["deaths"] / died["exposure"]])
    np.testing.assert_allclose(np.ma.compress_rows(points.get_offsets()), expected)
    assert list(zeros.get_offsets()[:, 0]) == list(data["age"][data["deaths"] == 0] + 0.5) != []
    assert legend(ax) == ["fitted", "90% band", "observed", "no deaths", "knots"]
    assert ax.get_yscale() == "log"
    assert ax.get_ylim()[0] < expected[:, 1].min() < expected[:, 1].max() < ax.get_ylim()[1]


def test_a_laws_components_add_up_to_its_curve():
    total, *causes = drawn(kept("siler")[0], "hazard").lines
    assert len(causes) == 3
    summed = np.nansum([cause.get_ydata() for cause in causes], axis=0)
    np.testing.assert_allclose(summed, total.get_ydata())


def test_survival_and_deaths_lie_near_the_observed_ones():
    one = kept("siler")[0]
    for kind, tolerance in (("survival", 0.02), ("deaths", 0.006)):
        ax = drawn(one, kind)
        ages, seen = ax.collections[-1].get_offsets()[1:].T
        np.testing.assert_allclose(np.interp(ages, *ax.lines[0].get_data()), seen, atol=tolerance)
        assert len(ages) == 98


def test_residuals_are_pearsons():
    one = kept("siler")[0]
    found, table = drawn(one, "residuals").collections[0].get_offsets(), one.residuals()
    expected = (table["deaths"] - table["expected"]) / np.sqrt(table["expected"])
    np.testing.assert_allclose(found[:, 1], expected)


def test_the_trace_crosses_its_critical_value_at_the_chosen_fit():
    one = kept("spline")[0]
    ax, steps = drawn(one, "trace"), one.trace()
    statistic, critical = (np.asarray(line.get_ydata()) for line in ax.lines)
    np.testing.assert_allclose(critical, chi2.isf(0.05, steps["chi2_df"].to_numpy(float)))
    assert list(statistic < critical) == list(steps["chosen"])
    assert ax.collections[0].get_offsets()[0, 0] == len(one.knots)


def test_parameters_and_life_expectancy_run_over_the_years():
    fits = kept("siler")[::-1]
    axes = fits.plot("parameters")
    pyplot.close(axes[0].figure)
    for ax, (name, values) in zip(axes, fits.params.items(), strict=True):
        assert ax.get_ylabel() == name
        np.testing.assert_array_equal(ax.lines[0].get_data(), [[2011, 2012, 2013], values[::-1]])
    line = drawn(fits, "life-expectancy", age=65).lines[0]
    np.testing.assert_allclose(line.get_ydata(), fits.life_expectancy(65)["estimate"][::-1])


def test_the_heat_map_puts_each_residual_at_its_age_and_year():
    fits = relabelled(kept("siler")[:2], year=[2000, 2005])
    grid = drawn(fits, "heatmap").collections[0].get_array()
    np.testing.assert_allclose(grid.T, fits.residuals()["residual"].to_numpy().reshape(2, 99))


def test_a_large_batch_is_coloured_by_year():
    fits = relabelled(
        kept("siler")[[0, 1, 2] * 4], sex=["f", "m"] * 6, year=np.arange(12) // 2 + 1990
    )
    axes = fits.plot("overview")
    pyplot.close(axes[0].figure)
    assert len(axes[0].collections[0].get_paths()) == 8
    assert [ax.get_title("left") for ax in axes[2:]] == ["f", "m"]


def test_curves_of_many_ranges_are_each_drawn_over_their_own():
    fits, ends = kept("siler")[[0] * 40], np.linspace(60, 99, 40)
    fits._state.estimates.columns["age_max"][:] = ends
    paths = drawn(fits, "hazard").collections[0].get_paths()
    short_by = ends - [path.vertices[-1, 0] for path in paths]
    assert np.all((short_by >= 0) & (short_by < 1))
    ages, hazard = paths[7].vertices.T
    np.testing.assert_allclose(hazard, fits[7].hazard(ages))


def test_a_curve_without_a_fit_says_why():
    for kind in ("hazard", "residuals", "survival", "deaths"):
        assert "Nobody died" in drawn(kept("siler")[2], kind).texts[0].get_text()


def test_lifetimes_are_pooled_into_classes_that_keep_every_death():
    fits = kept("percentile")
    classes, days = observed(fits._state), fits.data.columns["exit"]
    lived = np.clip(days[:, None] - classes["age"].to_numpy(), 0, classes["width"].to_numpy())
    assert 4 <= len(classes) <= 10
    assert classes["hazard"].to_numpy() @ lived.sum(axis=0) == pytest.approx(39)


@pytest.mark.parametrize(
    ("keys", "key", "names"),
    [
        ({"sex": ["f", "f", "m"], "year": [1, 2, 1]}, "year", ["f", "m"]),
        ({"period": ["1990-94", "1995-99", "2000-04"]}, "period", [""]),
        ({"land": ["a", "b", "c"]}, None, [""]),
    ],
)
def test_the_years_are_found_among_the_keys(keys, key, names):
    found = timeline({name: np.array(values) for name, values in keys.items()}, 3)
    assert (found.key, found.names) == (key, names)


@pytest.mark.parametrize("kind", ["hazard", "life-expectancy"])
def test_labels_are_drawn_as_typed(kind, tmp_path):
    # The script g is not in matplotlib's usual font, and a missing sign would warn.
    labels = [r"$\frac{$ and $x$", "_first \u210a", "<script>&"]
    fits = relabelled(kept("siler"), group=labels, shared=["$1 to $2"] * 3)
    write_panels(fits._panels(kind, level=0.95, uncertainty="scaled"), tmp_path / "plot.svg")
    texts = [text.text for text in ET.parse(tmp_path / "plot.svg").iterfind(".//{*}text")]
    assert {*labels, "siler: $1 to $2, 3 curves"} <= set(texts)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("pie", {}, "no plot 'pie'"),
        ("trace", {}, "free knots"),
        ("parameters", {}, "needs 5"),
        ("hazard", {"age": 65}, "life expectancy"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused(kind, options, message):
    with pytest.raises(jm.InputError, match=message):
        drawn(kept("siler"), kind, **options)
