"""Programs and saved fits from the first release give what they gave then."""

import json
from pathlib import Path

import pytest
from programs import COMMANDS, FITS, FURTHER_USES, USES, ran, surface, used

import jaxmort as jm

RELEASE = Path(__file__).with_name("release_1")
# Every other fit is made again only with --slow, since each compiles code of its own.
QUICK = ("gompertz", "cohort", "mx", "censored", "spline", "p-spline", "bayes", "log-linear")


def recorded(name):
    return json.loads((RELEASE / f"{name}.json").read_text())


def slow_but_for(quick):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in FITS]


def assert_kept(now, then, where, rel):
    """New columns may appear, and a value that was empty or infinite may have been mended."""
    if then == "refused" or now == "refused":
        assert now == then, where
        return
    assert [name for name in now if name in then] == list(then), where
    for name in then.keys() - {"message"}:
        assert len(now[name]) == len(then[name]), (where, name)
        for new, old in zip(now[name], then[name], strict=True):
            if name == "knots" and isinstance(old, str):
                new, old = ([float(knot) for knot in text.split()] for text in (new, old))
            if old not in (None, "inf"):
                assert new == pytest.approx(old, rel=rel, abs=1e-11), (where, name)


@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_gives_what_it_gave(name):
    fits, then = jm.load(RELEASE / f"{name}.jaxmort"), recorded(name)
    for what, use in USES.items():
        assert_kept(used(fits, use), then[what], what, rel=1e-6)


@pytest.mark.parametrize("name", slow_but_for(["gompertz"]))
def test_a_saved_fit_can_be_refitted_and_differentiated_as_before(name):
    fits, then = jm.load(RELEASE / f"{name}.jaxmort"), recorded(name)
    for what, use in FURTHER_USES.items():
        assert_kept(used(fits, use), then[what], what, rel=1e-4)


@pytest.mark.parametrize("name", slow_but_for(QUICK))
def test_a_program_gives_what_it_gave(name):
    fits, then = FITS[name](), recorded(name)
    for what, use in USES.items():
        assert_kept(used(fits, use), then[what], what, rel=1e-4)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_gives_what_it_gave(name):
    now, then = ran(COMMANDS[name]), recorded("commands")[name]
    assert now.pop("exit") == then.pop("exit")
    assert list(now) == list(then)
    for file in then:
        assert_kept(now[file], then[file], file, rel=1e-4)


def test_every_argument_and_flag_is_still_there():
    now, then = surface(), recorded("surface")
    for name, old in then["python"].items():
        new = now["python"][name]
        assert [each for each in new if each in old or not each[2]] == old, name
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
    for flag, choices in then["flags"].items():
        assert set(choices) <= set(now["flags"][flag]), flag
