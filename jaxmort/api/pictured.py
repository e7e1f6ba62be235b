"""What the results that are not `Fits` share: how they print, and their report."""

from collections.abc import Iterator
from typing import Any

from jaxmort.report.digest import Digest
from jaxmort.storage.files import FileName


class Pictured:
    def __repr__(self) -> str:
        return self._digest().text()

    def report(self, path: FileName) -> None:
        """Write one HTML page with the summary and the plots. It works offline."""
        from jaxmort.report.page.pictures import write_pictured

        write_pictured(self._digest(), self._sections(), path)

    def _repr_html_(self) -> str:
        return self._digest().html()

    def _drawn(self, panels: list[Any], ax: Any) -> Any:
        from jaxmort.report.plots.canvas import drawn

        return drawn(panels, ax)

    def _digest(self) -> Digest:
        raise NotImplementedError

    def _sections(self) -> Iterator[tuple[str, list[Any]]]:
        """The report's headings, each with its panels."""
        raise NotImplementedError
