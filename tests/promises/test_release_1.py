"""Programs and saved fits from the first release give what they gave then."""

import json
from pathlib import Path

import pytest
from programs import COMMANDS, FITS, FURTHER_USES, USES, ran, surface, used

import jaxmort as jm

RELEASE = Path(__file__).with_name("release_1")
# Every other fit is made again only with --slow, since each compiles code of its own.
QUICK = ("gompertz", "cohort", "mx", "censored", "spline", "p-spline", "bayes", "log-linear")
CORRECTED = {
    # Beyond the fitted ages this mixture's hazard fell, so that some lived for centuries.
    "carriere": ("life_table", "life_expectancy", "annuity", "function"),
    # Residuals of lives in years are by year of age, not in a hundred equal classes.
    **dict.fromkeys(("censored", "in-intervals", "spline-censored"), ("residuals",)),
}
# Their cells are pooled, and rounding chose the directions that the modified chi-square dropped.
# That release gave 171.35 for Carriere on one processor and 170.62 on another.
CORRECTED_IN_NEW_FITS = dict.fromkeys(
    ("heligman-pollard", "carriere", "spline"), ("chi2", "chi2_p")
)


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def slow_but_for(quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in FITS]


def changes(now, then, rel, corrected=()):
    """New columns may appear, a value that was empty or infinite may have been mended, and more
    may be marked as extrapolated."""
    if "refused" in (now, then):
        return [] if now == then else ["refusal"]
    assert [name for name in now if name in then] == list(then)
    if then.get("estimate") == [None]:
        then = then | {"se": [None]}  # an empty value had an error of 0
    found = []
    for name in then.keys() - {"message", *corrected}:
        for new, old in zip(now[name], then[name], strict=True):
            if name == "knots" and isinstance(old, str):
                new, old = ([float(knot) for knot in text.split()] for text in (new, old))
            if old in (None, "inf") or new == old or (name == "extrapolated" and new):
                continue
            # The deviations at an optimum sum to zero, but for the error of the solver and of the
            # integrals by which it was found.
            noise = 1e-7 if name == "statistic" and abs(old) < 1e-9 else 1e-11
            if isinstance(old, str) or new != pytest.approx(old, rel=rel, abs=noise):
                found.append(f"{name}: {old} became {new}")
    return found


def assert_kept(fits, name, uses, rel, corrected=()):
    then = recorded(name)
    uses = {what: use for what, use in uses.items() if what not in CORRECTED.get(name, ())}
    found = {
        what: changes(used(fits, use), then[what], rel, corrected) for what, use in uses.items()
    }
    assert not any(found.values()), "\n".join(f"{a} {b[:4]}" for a, b in found.items() if b)


@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_gives_what_it_gave(name):
    assert_kept(jm.load(RELEASE / f"{name}.jaxmort"), name, USES, rel=1e-6)


@pytest.mark.parametrize("name", slow_but_for(["gompertz"]))
def test_a_saved_fit_can_be_refitted_and_differentiated_as_before(name):
    assert_kept(jm.load(RELEASE / f"{name}.jaxmort"), name, FURTHER_USES, rel=1e-4)


@pytest.mark.parametrize("name", slow_but_for(QUICK))
def test_a_program_gives_what_it_gave(name):
    # A new spline's tail levels off at a hazard of 1, which a saved one's does not.
    tail = ("life_table", "life_expectancy", "annuity") if "spline" in name else ()
    fits = FITS[name]()
    rest = {what: USES[what] for what in USES if what not in tail}
    assert_kept(fits, name, rest, rel=1e-4, corrected=CORRECTED_IN_NEW_FITS.get(name, ()))
    assert_kept(fits, name, {what: USES[what] for what in tail}, rel=1e-2)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_what_it_gave(name):
    now, then = ran(COMMANDS[name]), recorded("commands")[name]
    assert now.pop("exit") == then.pop("exit")
    assert list(now) == list(then)
    for file in then:
        assert changes(now[file], then[file], rel=1e-4) == []


def test_every_argument_and_flag_is_still_there():
    now, then = surface(), recorded("surface")
    for name, old in then["python"].items():
        new = now["python"][name]
        assert [each for each in new if each in old or not each[2]] == old, name
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
    for flag, choices in then["flags"].items():
        accepted = now["flags"][flag]
        assert not accepted or set(choices) <= set(accepted), flag
