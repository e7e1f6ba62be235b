import numpy as np
import pytest
from browser import chromium
from saved_cases import kept, relabelled

import jaxmort as jm

HOSTILE = [
    "</script><script>window.ran=1</script>",
    '"><img src=x onerror="window.ran=1">',
    "<!--<script> &amp; =1+1",
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as started:
        yield started


def wait_for(browser, position):
    browser.run(
        "new Promise(function look(done) {"
        f"  document.getElementById('curve').dataset.position === '{position}'"
        "    ? done() : setTimeout(look, 5, done) })"
    )


def change(browser, name, value, event):
    browser.run(
        f"Object.assign(document.getElementById('{name}'), {{value: {value!r}}})"
        f".dispatchEvent(new Event('{event}'))"
    )


def texts(browser, selector):
    return browser.run(f"[...document.querySelectorAll({selector!r})].map((e) => e.textContent)")


def sheet(browser, caption):
    return browser.run(
        "[...[...document.querySelectorAll('table')]"
        f".find((table) => table.caption?.textContent === {caption!r}).tBodies[0].rows]"
        ".map((row) => [...row.cells].map((cell) => cell.textContent))"
    )


def assert_shows(browser, one):
    shown = {name: float(value) for name, value, _ in sheet(browser, "Parameters")}
    assert shown == pytest.approx({n: v for n, v in one.params.items() if v == v}, rel=1e-6)
    _, statistic, df, p = sheet(browser, "Tests")[0]
    tested = one.to_frame().iloc[0][["chi2", "chi2_df", "chi2_p"]]
    assert [float(statistic), int(df), float(p)] == pytest.approx(list(tested), rel=5e-3, abs=0)
    rows = [
        [cell.strip("+").replace(",", "") for cell in row] for row in sheet(browser, "Life table")
    ]
    table = one.life_table()
    for name, column in zip(texts(browser, "#life th"), np.array(rows, float).T, strict=True):
        rtol = {"ax": 5e-3, "ex": 5e-4}.get(name, 5e-5)
        half = (0, 0.5) if name in ("lx", "dx", "Lx", "Tx") else (rtol, 0)
        np.testing.assert_allclose(column, table[name], *half, err_msg=name)


def test_one_curve_shows_its_plot_and_tables_offline(browser, tmp_path):
    one, page = kept("spline")[0], tmp_path / "report.html"
    one.report(page)
    browser.open(page)
    wait_for(browser, 0)
    assert texts(browser, "h1") == ["spline fitted by mle to female, 2011"]
    assert "does not reject" in texts(browser, "#verdict")[0]
    assert_shows(browser, one)
    deaths = one.residuals()["deaths"]
    marks = {"observed": sum(deaths > 0), "zero": sum(deaths == 0), "knot": len(one.knots)}
    assert {name: len(texts(browser, f"svg .{name}")) for name in marks} == marks
    assert browser.run("document.querySelector('.fitted').getBBox().width") > 600
    assert len(sheet(browser, "The number of knots")) == len(one.trace())
    assert (browser.faults, browser.requests) == ([], [page.as_uri()])


def test_any_of_many_curves_can_be_picked_and_the_worst_come_first(browser, tmp_path):
    origins, page = [0, 1] * 70 + [2], tmp_path / "report.html"
    sexes, years = np.resize(["female", "male"], 141), 1900 + np.arange(141) // 2
    fits = relabelled(kept("siler")[origins], sex=sexes, year=years)
    fits.report(page)
    browser.open(page)
    wait_for(browser, 140)
    assert texts(browser, "#verdict")[0].startswith("1 of 141 fits failed")
    assert texts(browser, "#curves option")[0] == "female, 1970 · failed"
    assert texts(browser, "#worst td[class]")[:2] == ["failed", "poor"]
    assert "Nobody died" in texts(browser, "#curve .banner")[0]

    change(browser, "curves", "70", "change")
    wait_for(browser, 70)
    assert_shows(browser, fits[70])
    assert len(texts(browser, "svg .cause")) == 3

    change(browser, "search", "MALE 1969", "input")
    wait_for(browser, 139)
    assert texts(browser, "#curves option") == ["male, 1969 · poor"]
    assert_shows(browser, fits[139])

    browser.run("document.querySelector('#worst a').click()")
    wait_for(browser, 140)
    browser.run(
        "((dot) => dot.dispatchEvent(new MouseEvent('click', {bubbles: true,"
        " clientX: dot.getBoundingClientRect().x + 2,"
        " clientY: dot.getBoundingClientRect().y + 2})))"
        "(document.querySelectorAll('#trend circle')[33])"
    )
    wait_for(browser, 33)
    assert browser.faults == []
    browser.open(page, "#curve=65")
    wait_for(browser, 65)
    assert texts(browser, "#curve h2") == ["male, 1932"]


def test_labels_stay_text_even_without_the_pages_policy(browser, tmp_path):
    page = tmp_path / "report.html"
    keys = {HOSTILE[1]: HOSTILE * 2, "year": [2000] * 3 + [2001] * 3}
    relabelled(kept("siler")[[0, 1, 2] * 2], **keys).report(page)
    unguarded = page.read_text("utf-8").replace("Content-Security-Policy", "none", 1)
    page.write_text(unguarded, "utf-8")
    browser.open(page)
    for position, label in enumerate(HOSTILE):
        change(browser, "curves", str(position), "change")
        wait_for(browser, position)
        assert texts(browser, "#curve h2") == [f"{label}, 2000"]
        assert f"{label}, 2000" in texts(browser, "#worst a")
        assert label in texts(browser, "#trend .legend")[0]
    assert browser.run("[window.ran, document.images.length]") == [None, 0]
    assert (browser.faults, browser.requests) == ([], [page.as_uri()])


def test_a_report_of_nothing_but_failures_opens(browser, tmp_path):
    kept("siler")[2].report(tmp_path / "report.html")
    browser.open(tmp_path / "report.html")
    wait_for(browser, 0)
    assert texts(browser, "#verdict")[0].startswith("Do not use this fit (no_deaths).")
    assert (texts(browser, "table"), browser.faults) == ([], [])


@pytest.mark.slow
def test_three_thousand_real_curves_make_a_page_of_modest_size(browser, shared, tmp_path):
    fits = jm.fit(jm.read(shared / "data" / "hmd").take(np.arange(3000)), "heligman-pollard")
    fits.report(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 7e6
    browser.open(tmp_path / "report.html", "#curve=2999")
    wait_for(browser, 2999)
    assert_shows(browser, fits[2999])
    assert len(texts(browser, "#curves option")) == 3000
    assert browser.run("document.querySelectorAll('*').length") < 10_000
