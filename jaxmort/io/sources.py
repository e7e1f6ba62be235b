"""Each source, by its format, to pieces."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from jaxmort.errors import InputError
from jaxmort.io import bundled, limits
from jaxmort.io.formats import files, hmd, xtbml
from jaxmort.io.formats.encoding import decoded
from jaxmort.io.formats.files import Document
from jaxmort.io.formats.frames import frame_block, is_frame, parquet_block
from jaxmort.io.formats.text import text_sheet
from jaxmort.io.layout.reshape import reshaped
from jaxmort.io.layout.rows import blocks_of
from jaxmort.io.log import Log, NoTableError
from jaxmort.io.meaning.lifetimes import advice_for_records, holds_lifetimes, lifetime_piece
from jaxmort.io.meaning.tables import table_pieces
from jaxmort.io.options import Options
from jaxmort.io.sheets import Block, Piece, Sheet

_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_DEEPEST_ARCHIVE = 2


@dataclass
class Reader:
    options: Options
    log: Log
    hmd_files: dict[Document, hmd.Facts] = field(default_factory=dict)
    unpacked: int = 0

    def pieces(self, sources: Sequence[Any]) -> list[Piece]:
        frames = [source for source in sources if is_frame(source)]
        others = [source for source in sources if not is_frame(source)]
        paths = dict.fromkeys(_path(source) for source in others if not hasattr(source, "read"))
        named = [files.on_disk(path) for path in paths if not os.path.isdir(path)]
        named += [files.in_stream(source) for source in others if hasattr(source, "read")]
        folders = {path: self._best(files.in_folder(path)) for path in paths if os.path.isdir(path)}
        pieces: list[Piece] = []
        if frames and self.options.skip:
            raise InputError("skip= names lines of a file. Drop the rows from the frame instead.")
        for number, frame in enumerate(frames, 1):
            name = "the data frame" if len(frames) == 1 else f"data frame {number}"
            pieces += self._of_block(frame_block(name, frame))
        for document in named:
            pieces += self._of_document(document)
        for folder, found in folders.items():
            parts = ((one.name, one.size, self._of_document(one)) for one in found)
            pieces += self._some_of(str(folder), parts)
        return pieces + list(self._partners(pieces))

    def _partners(self, pieces: list[Piece]) -> Iterator[Piece]:
        own = {document.name for document in self.hmd_files}
        halves = ({"deaths"}, {"exposure"})
        given_otherwise = any(p.file not in own and p.measures in halves for p in pieces)
        if given_otherwise or self.options.columns.get("exposure", "") is None:
            return
        for document, facts in list(self.hmd_files.items()):
            if hmd.lacks_partner(facts, self.hmd_files.values()):
                yield from self._of_document(hmd.partner_of(document, facts))
                if hmd.lacks_partner(facts, self.hmd_files.values()):
                    raise InputError(
                        f"{document.name} and {self.log.paths[-1]} are not of the same population "
                        "and kind. Give files that belong together."
                    )

    def _best(self, documents: list[Document]) -> list[Document]:
        return hmd.best_products(documents, self.options.values, self.log)

    def _some_of(
        self, whole: str, parts: Iterable[tuple[str, int, Iterator[Piece]]]
    ) -> Iterator[Piece]:
        """The pieces of those parts that hold a table. If none does, the largest says why."""
        faults, found = [], False
        for place, size, pieces in parts:
            try:
                own = list(pieces)
            except NoTableError as fault:
                faults.append((size, place, fault))
            else:
                found = True
                yield from own
        if not found:
            empty = NoTableError(f"{whole} holds no data. Check that it is the right one.")
            raise max(faults, key=lambda fault: fault[0])[2] if faults else empty
        for _, place, error in faults:
            self.log.skipped[place] = str(error).removeprefix(place).lstrip(":, ").split(". ")[0]

    def _of_document(self, document: Document, depth: int = 0) -> Iterator[Piece]:
        name, content = document.name, document.content()
        if document.path and not depth:
            self.log.paths.append(document.path)
        if depth:
            self.unpacked += len(content)
            limits.check(f"{document.path}, unpacked,", self.unpacked, "bytes")
        members = files.in_archive(document, content) if content.startswith(_ZIP) else None
        if members is not None:
            if depth == _DEEPEST_ARCHIVE:
                raise InputError(f"{name} lies too deep in archives. Unpack it first.")
            members = self._best(members)
            parts = ((one.name, one.size, self._of_document(one, depth + 1)) for one in members)
            yield from self._some_of(name, parts)
        elif content.startswith((_ZIP, _XLS)):
            from jaxmort.io.formats.workbooks import workbook_sheets

            sheets = workbook_sheets(name, content, self.options.sheet)
            parts = ((s.place, s.cells.size, self._of_sheet(s, document)) for s in sheets)
            yield from self._some_of(name, parts)
        elif content.startswith(_PARQUET):
            if self.options.skip:
                raise InputError(f"{name} is Parquet, which has no lines. Remove --skip (skip=).")
            yield from self._of_block(parquet_block(name, content))
        else:
            text = decoded(name, content, self.options.encoding, self.log)
            guessed = any("not UTF-8" in note for note in self.log.assumed)
            del content
            if text[:200].lstrip().startswith(("<?", "<!", "<XTbML", "<html")):
                yield from self._of_tree(name, xtbml.tree_of(name, text))
            else:
                try:
                    sheet = text_sheet(name, text, self.options, self.log)
                    yield from self._of_sheet(sheet, document)
                except NoTableError as fault:
                    if not guessed or str(fault).isascii():
                        raise
                    raise NoTableError(
                        f"{fault} The text is not UTF-8: if these names look wrong, give its "
                        "--encoding (encoding=), such as cp1250, cp932 or cp949."
                    ) from None

    def _of_sheet(self, sheet: Sheet, document: Document) -> Iterator[Piece]:
        if self.options.skip:
            skipped = np.any(
                [(a <= sheet.lines) & (sheet.lines <= b) for a, b in self.options.skip], 0
            )
            rows = np.flatnonzero(skipped)
            self.log.leave_out(sheet.locator(rows), np.arange(len(rows)), "--skip names it")
            sheet = sheet.take(np.flatnonzero(~skipped))
        if xtbml.is_export(sheet):
            yield from self._of_tree(sheet.place, xtbml.tree_of_export(sheet))
            return
        blocks = list(blocks_of(sheet, self.options.header, self.log))
        facts = hmd.facts_of(document.name, blocks[0].titles)
        if facts:
            for block in blocks:
                hmd.describe(block, facts, self.log)
        parts = ((f"{b.locate(0)} onwards", len(b), self._of_block(b)) for b in blocks)
        pieces = list(self._some_of(sheet.place, parts))
        yield from pieces
        if facts and len(pieces[0].measures) == 1:
            self.hmd_files[document] = facts

    def _of_tree(self, name: str, root: Element) -> Iterator[Piece]:
        return xtbml.pieces_of(name, root, self.options, self.log)

    def _of_block(self, block: Block) -> Iterator[Piece]:
        self.log.levels |= block.levels
        if holds_lifetimes(block, self.options):
            yield lifetime_piece(block, self.options, self.log)
        else:
            try:
                for panel in reshaped(block):
                    yield from table_pieces(panel, self.options, self.log)
            except NoTableError:
                if self.options.names_table or not (advice := advice_for_records(block)):
                    raise
                raise NoTableError(advice) from None


def _path(source: Any) -> Path:
    if isinstance(source, str) and source.startswith(bundled.PREFIX):
        return bundled.example_path(source)
    if not isinstance(source, str | os.PathLike) or not str(source):
        raise InputError(
            f"Cannot read {'an empty name' if isinstance(source, str) else type(source).__name__}. "
            "Give a path, a data frame or a name such as 'example:denmark'; for arrays, use "
            "from_arrays."
        )
    if str(source).endswith(".jaxmort"):
        raise InputError(
            f"{source} holds saved fits. Open it with jaxmort.load, whose .data are the data; "
            "on the command line, give it alone."
        )
    return Path(os.path.expanduser(source))
