"""An experience study, to an archive and back. It holds its sums, and not the lives."""

import numpy as np
import pandas as pd

from jaxmort.data import keys as keying
from jaxmort.lifetable.experience import BASES, SUMS, Study
from jaxmort.storage.files import FileName
from jaxmort.storage.saved.archive import Archive, write_result
from jaxmort.storage.saved.data import decode_keys, encode_keys


def save_study(study: Study, path: FileName) -> None:
    cells, (owner, keys) = study.cells, study.groups
    arrays = {name: cells[name].to_numpy(float) for name in ("age", *SUMS)}
    arrays |= {"group": owner, "basis": pd.Index(BASES).get_indexer(pd.Index(cells["basis"]))}
    described = {"keys": encode_keys(keys), "level": study.level, "cells": len(cells)}
    manifest = {"curves": int(owner.max()) + 1, "experience": described, "notes": list(study.notes)}
    write_result(path, manifest, arrays)


def decode_study(archive: Archive) -> Study:
    saved = archive.manifest["experience"]
    keys, count = decode_keys(saved["keys"], archive.manifest["curves"]), saved["cells"]
    columns = dict(keying.take(keys, archive.array("group", count)))
    columns["age"] = archive.array("age", count)
    columns["basis"] = np.take(BASES, archive.array("basis", count))
    columns |= {name: archive.array(name, count) for name in SUMS}
    return Study(pd.DataFrame(columns), saved["level"], tuple(archive.manifest["notes"]))
