"""Fits that go to a file in pieces: whole, resumable, and never half written."""

import errno
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from samples import AGES, draw, gompertz, two_knots

import jaxmort as jm
from jaxmort.cli import main
from jaxmort.storage import parts

DATA = draw(gompertz, "exposure", 7000, 0)


class Stopped(Exception):
    pass


def stop_after_a_piece(done, total):
    if done:
        raise Stopped


def interrupt(out, data=DATA, **options):
    with pytest.raises(Stopped):
        jm.fit_to_file(data, "gompertz", out=out, progress=stop_after_a_piece, **options)


@pytest.fixture(scope="module")
def whole():
    return jm.fit(DATA, "gompertz")


def test_the_files_equal_those_of_one_fit(whole, tmp_path):
    outcome = jm.fit_to_file(DATA, "gompertz", out=tmp_path / "a.parquet")
    jm.fit_to_file(DATA, "gompertz", out=tmp_path / "a.csv")
    jm.write(whole, tmp_path / "b.csv")
    assert (outcome.curves, outcome.statuses) == (7000, {"converged": 7000})
    pd.testing.assert_frame_equal(pd.read_parquet(outcome.path), whole.to_frame(), check_exact=True)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.parquet", "b.csv"]


def test_pieces_with_different_numbers_of_knots_are_joined(tmp_path):
    pieces = [draw(gompertz, "exposure", 2, 1), draw(two_knots, "exposure", 2, 1)]
    jm.fit_to_file(iter(pieces), out=tmp_path / "fits.csv")
    frame = pd.read_csv(tmp_path / "fits.csv")
    assert frame["n_knots"].tolist() == [0, 0, 2, 2]
    assert frame["knot_2"].notna().tolist() == [False, False, True, True]
    assert list(frame) == list(jm.fit(pieces[1]).to_frame())


def test_an_iterator_is_read_only_a_little_ahead(tmp_path):
    ahead, given = [], []

    def pieces():
        for seed in range(12):
            given.append(seed)
            yield draw(gompertz, "exposure", 10, seed)

    def note(done, total):
        ahead.append(len(given) - done // 10)

    jm.fit_to_file(pieces(), "gompertz", out=tmp_path / "fits.csv", progress=note)
    assert len(given) == 12
    assert max(ahead) <= 2


def test_the_notes_count_over_all_pieces(tmp_path):
    qx = np.tile(np.append(gompertz(AGES[:-1]), 1), (3000, 1))
    outcome = jm.fit_to_file(jm.from_arrays(AGES, qx=qx), "gompertz", out=tmp_path / "fits.csv")
    assert [note[:26] for note in outcome.notes] == ["3,000 class(es) with q = 1"]


def test_a_killed_run_resumes_with_the_same_results(whole, tmp_path):
    out, source = tmp_path / "fits.csv", tmp_path / "data.parquet"
    jm.write(DATA, source)
    out.write_text("an earlier result")
    script = f"""
        import os, signal, jaxmort as jm
        def die(done, total):
            if done > 4000:
                os.kill(os.getpid(), signal.SIGKILL)
        jm.fit_to_file({str(source)!r}, "gompertz", out={str(out)!r}, progress=die)
    """
    assert (
        subprocess.run([sys.executable, "-c", textwrap.dedent(script)]).returncode
        == -signal.SIGKILL
    )
    assert out.read_text() == "an earlier result"
    assert len(pd.read_parquet(f"{out}.parts")) == 4096

    command = ["fit", str(source), "--model", "gompertz", "--out", str(out)]
    refused = CliRunner().invoke(main, [*command, "--method", "log"])
    assert refused.exit_code == 2
    assert "options differed" in refused.stderr
    resumed = CliRunner().invoke(main, command)
    assert "had done 4,096 curve(s)" in resumed.stderr
    jm.write(whole, tmp_path / "whole.csv")
    assert out.read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_other_data_are_refused_until_a_restart(tmp_path):
    out, other = tmp_path / "fits.csv", DATA.take(np.append(np.arange(6999), 0))
    interrupt(out)
    with pytest.raises(jm.InputError, match=r"data differed.*--restart"):
        jm.fit_to_file(other, "gompertz", out=out)
    assert jm.fit_to_file(other, "gompertz", out=out, restart=True).resumed == 0


def test_other_pieces_are_refused(tmp_path):
    interrupt(tmp_path / "fits.csv", iter([DATA]))
    with pytest.raises(jm.InputError, match="data differed"):
        jm.fit_to_file(
            iter([draw(gompertz, "exposure", 9, 1)]), "gompertz", out=tmp_path / "fits.csv"
        )


def test_a_changed_function_is_refused(tmp_path):
    def weights_from(first):
        return lambda age: 1.0 * (age >= first)

    interrupt(tmp_path / "fits.csv", weights=weights_from(41))
    with pytest.raises(jm.InputError, match="weights or data differed"):
        jm.fit_to_file(DATA, "gompertz", out=tmp_path / "fits.csv", weights=weights_from(45))


def test_a_loss_that_changes_only_for_later_curves_is_refused(tmp_path):
    def loss(observed, fitted, size):
        return (fitted - observed) ** 2 * (1 + extra * (size > 1e12))

    extra = 0.0
    interrupt(tmp_path / "fits.csv", method=loss)
    extra = 1.0
    with pytest.raises(jm.InputError, match="law or loss differed"):
        jm.fit_to_file(DATA, "gompertz", out=tmp_path / "fits.csv", method=loss)


def test_a_second_run_to_one_output_is_refused(whole, tmp_path):
    out, refused = tmp_path / "fits.parquet", []

    def intrude(done, total):
        if done and not refused:
            with pytest.raises(jm.InputError, match="Another run is writing"):
                jm.fit_to_file(DATA, "gompertz", out=out, method="log", restart=True)
            refused.append(done)

    jm.fit_to_file(DATA, "gompertz", out=out, progress=intrude)
    assert refused and list(tmp_path.iterdir()) == [out]
    assert pd.read_parquet(out)["c"].tolist() == whole.params["c"].tolist()


def test_a_piece_with_altered_numbers_is_fitted_again(whole, tmp_path):
    out = tmp_path / "fits.parquet"
    interrupt(out)
    (piece,) = (tmp_path / "fits.parquet.parts").glob("*.parquet")
    pd.read_parquet(piece).assign(c=2.0).to_parquet(piece)
    assert jm.fit_to_file(DATA, "gompertz", out=out).resumed == 0
    assert pd.read_parquet(out)["c"].tolist() == whole.params["c"].tolist()


def test_a_damaged_piece_is_fitted_again(whole, tmp_path):
    out = tmp_path / "fits.parquet"
    interrupt(out)
    (piece,) = (tmp_path / "fits.parquet.parts").glob("*.parquet")
    piece.write_bytes(piece.read_bytes()[:500])
    assert jm.fit_to_file(DATA, "gompertz", out=out).resumed == 0
    assert pd.read_parquet(out)["c"].tolist() == whole.params["c"].tolist()


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch):
    def full(frame, stream, *_):
        stream.write(b"half a row")
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "fits.csv"
    out.write_text("an earlier result")
    with monkeypatch.context() as patched, pytest.raises(jm.InputError, match="No space left"):
        patched.setattr(parts, "write_text", full)
        jm.fit_to_file(DATA, "gompertz", out=out)
    assert out.read_text() == "an earlier result"
    assert jm.fit_to_file(DATA, "gompertz", out=out).resumed == 7000
