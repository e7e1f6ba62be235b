"""The example data that come with the package."""

from pathlib import Path

from jaxmort.errors import InputError

PREFIX = "example:"
_FILES = {
    "denmark": "denmark.csv",
    "us-2014": "us_2014.csv",
    "mongolia": "mongolia_2019.csv",
    "elt12": "elt12_males.csv",
    "hoel-mice": "hoel_mice.csv",
    "kimball-mice": "kimball_mice.csv",
}


def example_path(source: str) -> Path:
    """The file behind a name such as `example:denmark`."""
    name = source.removeprefix(PREFIX).strip().lower().replace("_", "-")
    if name not in _FILES:
        choices = ", ".join(PREFIX + known for known in _FILES)
        raise InputError(f"There is no '{source}'. Choose from: {choices}.")
    return Path(__file__).parent / "examples" / _FILES[name]


def shown_name(path: Path) -> str:
    """An example goes by its name, wherever the package lies."""
    names = {example_path(name): PREFIX + name for name in _FILES}
    return names.get(path, str(path))
