"""What every result has: indexing, `sel`, `status`, `notes`, `save`, `plot` and `report`."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxmort.data import keys as keying
from jaxmort.storage.files import FileName

if TYPE_CHECKING:
    from jaxmort.report.digest import Digest
    from jaxmort.report.plots.canvas import Panel

Chosen = Int[np.ndarray, " chosen"]
Sections = Iterator[tuple[str, Sequence["Panel"]]]


class Result:
    """A batch with one entry for each combination of its keys.

    With one entry, values are plain; with several, they gain a first axis.
    """

    def __len__(self) -> int:
        raise NotImplementedError

    def __getitem__(self, index: int | slice | ArrayLike) -> Self:
        chosen = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        if not len(chosen):
            raise IndexError("The selection holds nothing.")
        return self._take(chosen)

    def __iter__(self) -> Iterator[Self]:
        return (self[at] for at in range(len(self)))

    def sel(self, /, **where: object) -> Self:
        """The entries whose keys match: `sel(sex="female", year="1990-2000")`."""
        return self[keying.matching(self._keys, len(self), where)]

    @property
    def status(self) -> Any:
        """The outcome by name, such as `converged`."""
        return self._each(np.asarray(self._statuses()))

    @property
    def message(self) -> Any:
        """What went wrong or needs care, and the remedy; or an empty text."""
        return self._each(np.asarray(self._messages(), str))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out."""
        raise NotImplementedError

    def to_frame(self) -> pd.DataFrame:
        """The main table, with the keys first."""
        raise NotImplementedError

    def save(self, path: FileName) -> None:
        """Write it to a `.jaxmort` file, which `load` reads back."""
        raise NotImplementedError

    def plot(self, *, ax: Any = None) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them."""
        return self._drawn(self._panels(), ax)

    def report(self, path: FileName) -> None:
        """Write one HTML page with the summary and the plots. It works offline."""
        from jaxmort.report.page.pictures import write_pictured

        write_pictured(self._digest(), self._sections(), path)

    def __repr__(self) -> str:
        return self._digest().text()

    def _repr_html_(self) -> str:
        return self._digest().html()

    # What each kind of result says for itself

    @property
    def _keys(self) -> keying.Keys:
        raise NotImplementedError

    def _take(self, chosen: Chosen) -> Self:
        raise NotImplementedError

    def _statuses(self) -> Sequence[str] | np.ndarray:
        raise NotImplementedError

    def _messages(self) -> Sequence[str] | np.ndarray:
        raise NotImplementedError

    def _panels(self, kind: str | None = None) -> Sequence["Panel"]:
        raise NotImplementedError

    def _digest(self) -> "Digest":
        raise NotImplementedError

    def _sections(self) -> Sections:
        """The report's headings, each with its panels."""
        raise NotImplementedError

    # What follows from that

    def _each(self, values: np.ndarray) -> Any:
        if len(self) > 1:
            return values.copy()
        return values[0].item() if values.ndim == 1 else values[0].copy()

    def _outcomes(self) -> pd.DataFrame:
        return pd.DataFrame({**self._keys, "status": self._statuses(), "message": self._messages()})

    def _labelled_messages(self, order: Sequence[int] | None = None, most: int = 8) -> list[str]:
        messages, keys = self._messages(), self._keys
        told = [at for at in (range(len(self)) if order is None else order) if messages[at]]
        return [f"{keying.label(keys, at)}: " * bool(keys) + messages[at] for at in told[:most]]

    def _drawn(self, panels: Sequence["Panel"], ax: Any) -> Any:
        from jaxmort.report.plots.canvas import drawn

        return drawn(panels, ax)
