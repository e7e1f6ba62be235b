import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxmort import InputError
from jaxmort.cli.source import Source
from jaxmort.io import read, streaming
from jaxmort.io.bundled import example_path
from jaxmort.io.formats import chunks
from jaxmort.io.streaming import read_in_pieces


@pytest.fixture
def frame(monkeypatch):
    monkeypatch.setattr(chunks, "LARGE_ROWS", 1000)
    monkeypatch.setattr(chunks, "CHUNK_ROWS", 1750)
    monkeypatch.setattr(streaming, "_CHUNKS_FOR_KEYS", 1)
    return pd.read_csv(example_path("denmark"))


def _save(frame, path):
    (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, index=False)
    return path


@pytest.mark.parametrize("name", ["a.parquet", "a.csv", "a.csv.gz"])
def test_the_pieces_make_up_the_whole(frame, tmp_path, name):
    path = _save(frame, tmp_path / name)
    pieces = [piece.to_frame() for piece in read_in_pieces([path])]
    assert len(pieces) > 3
    assert pd.concat(pieces, ignore_index=True).equals(read(path).to_frame())


@pytest.mark.parametrize(("name", "place"), [("a.parquet", "row 7001"), ("a.csv", "line 7002")])
def test_a_fault_names_its_row_in_the_file(frame, tmp_path, name, place):
    frame.loc[7000, "deaths"] = -1
    with pytest.raises(InputError, match=f"{place}: deaths is -1"):
        list(read_in_pieces([_save(frame, tmp_path / name)]))


def test_a_curve_in_two_places_is_refused(frame, tmp_path):
    split = frame.iloc[np.r_[50:7800, :50]]
    with pytest.raises(InputError, match="year=1974 has come before"):
        list(read_in_pieces([_save(split, tmp_path / "a.parquet")]))


def test_a_file_that_could_be_read_whole_is_if_its_pieces_fail(frame, tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "LONG_ROWS", 1000)
    monkeypatch.setattr(chunks, "LARGE_ROWS", 10_000)
    assert sum(map(len, read_in_pieces([_save(frame, tmp_path / "a.parquet")]))) == 78
    split = _save(frame.iloc[np.r_[50:7800, :50]], tmp_path / "b.parquet")
    assert read_in_pieces([split]) is None
    assert len(read(split)) == 78


def test_other_input_is_left_to_the_usual_reader(frame, tmp_path):
    assert read_in_pieces([_save(frame[:500], tmp_path / "small.parquet")]) is None
    assert read_in_pieces([_save(frame.sample(frac=1, random_state=0), tmp_path / "a.csv")]) is None
    assert read_in_pieces(["example:denmark"]) is None


def test_selection_spans_the_pieces(frame, tmp_path):
    names = (str(_save(frame, tmp_path / "a.parquet")),)
    source = Source(names, (90, 91), (("year", "1974,2012"), ("sex", "male")))
    chosen = pd.concat(piece.to_frame() for piece in source.pieces())
    assert (chosen["year"].tolist(), set(chosen["age"])) == ([1974, 1974, 2012, 2012], {90, 91})
    with pytest.raises(InputError, match="No curve has year=1800"):
        list(Source(names, None, (("year", "1800"),)).pieces())


def _outcome(reading):
    try:
        return pd.concat([piece.to_frame() for piece in reading()]).to_dict("list")
    except InputError:
        return "refused"


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    separator=st.sampled_from(",;\t"),
    label=st.sampled_from(["North", "North\nEast", 'the "old"\n\ntown', "a,b;c"]),
    odd=st.dictionaries(
        st.integers(0, 119), st.sampled_from(["999,000", "999.000", "999,5", "999.5"]), max_size=2
    ),
    chunk_rows=st.integers(15, 40),
)
def test_pieces_and_the_whole_file_agree(tmp_path_factory, separator, label, odd, chunk_rows):
    rows = [(f"{label} {i // 4}", 60 + i % 4, 5, odd.get(i, "1000")) for i in range(120)]
    path = tmp_path_factory.getbasetemp() / "agree.csv"
    frame = pd.DataFrame(rows, columns=["region", "age", "deaths", "exposure"])
    frame.to_csv(path, sep=separator, index=False)
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(chunks, "LARGE_ROWS", 10)
        patched.setattr(chunks, "CHUNK_ROWS", chunk_rows)
        assert _outcome(lambda: read_in_pieces([path])) == _outcome(lambda: [read(path)])
