import xml.etree.ElementTree as ET

import numpy as np
import pytest
from saved_cases import kept, relabelled

from jaxmort.report import verdict as verdicts


def judge(fits):
    return verdicts.judge(fits._state)


def with_p_values(p):
    fits = kept("siler")[[0] * len(p)]
    fits._state.estimates.columns["chi2_p"][:] = p
    return fits


def test_failed_fits_come_first_and_then_the_poorest():
    fits = kept("siler")
    curves, frame = judge(fits).curves, fits.to_frame()
    deaths = fits.residuals().groupby("year")["deaths"].sum().to_numpy()
    misfit = np.sqrt((frame["pearson"] - frame["pearson_df"])[:2].to_numpy(float) / deaths[:2])
    assert list(curves["verdict"]) == ["failed", "poor", "poor"]
    assert list(curves.index) == [2, *np.argsort(-misfit)]
    np.testing.assert_allclose(curves["misfit"].sort_index()[:2], misfit)


@pytest.mark.parametrize(("rejected", "verdict"), [(0, "passed"), (7, "passed"), (15, "poor")])
def test_a_batch_is_poor_only_beyond_what_chance_would_reject(rejected, verdict):
    judged = judge(with_p_values(np.where(np.arange(100) < rejected, 0.01, 0.5)))
    assert judged.verdict == verdict
    assert f"rejects {rejected} of 100 at the 5% level" in judged.headline
    assert "chance alone would reject about 5." in judged.headline


def test_a_fit_without_a_test_is_not_called_good():
    assert judge(with_p_values([np.nan])).verdict == "untested"
    assert "None has a test" in judge(with_p_values([np.nan] * 2)).headline


def test_rates_are_judged_by_their_distance_from_the_curve():
    fits = kept("centred-rates")
    judged, table = judge(fits), fits.residuals()
    distance = np.sqrt(np.mean(np.log(table["observed"] / table["fitted"]) ** 2))
    assert judged.verdict == "untested"
    assert f"about {100 * distance:.2g}% off" in judged.headline


def test_a_spline_chosen_by_the_test_does_not_claim_it_as_evidence():
    for fits in (kept("spline"), kept("spline")[0]):
        assert "not an independent check" in judge(fits).headline
        assert "chance alone" not in judge(fits).headline


def test_a_notebook_shows_the_verdict_and_the_numbers_with_labels_as_text():
    fits = relabelled(kept("siler"), group=["<script>a</script>", "<b>", "&lt;"])
    many, one = (ET.fromstring(each._repr_html_().replace("<br>", "")) for each in (fits, fits[0]))
    rows = [[cell.text for cell in row] for row in many.iter("tr")]
    assert rows[1][:3] == ["&lt;", "failed", "no_deaths"]
    assert {row[0] for row in rows[1:]} == set(fits.data.keys["group"])
    assert one.find(".//strong").text == "siler fitted by mle to <script>a</script>"
    shown = {row[0].text: float(row[1].text) for row in one.find(".//tbody")}
    assert shown == pytest.approx(fits[0].params, rel=1e-6)
    assert "rejects this fit" in "".join(one.itertext())
