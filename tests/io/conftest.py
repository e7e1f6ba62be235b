import pytest

from jaxmort.io import read


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def reading(saved):
    """Read text in which ` / ` ends a line."""

    def read_text(text, name="table.csv", **options):
        return read(saved(text.replace(" / ", "\n") + "\n", name), **options)

    return read_text


@pytest.fixture
def column():
    """One column of the curves with these keys, as a list."""
    return lambda data, name, **where: data.sel(**where).columns[name].tolist()
