"""A contrast, a decomposition or incidences, to an archive and back."""

import pandas as pd

from jaxmort.data import keys as keying
from jaxmort.explaining.findings import Findings, Subject
from jaxmort.storage.saved.archive import Archive, Arrays, Manifest
from jaxmort.storage.saved.data import decode_keys, encode_keys


def encode_findings(findings: Findings) -> tuple[Manifest, Arrays]:
    frame, subject = findings.frame, findings.subject
    named = [*subject.keys, *filter(None, [subject.over])]
    owner, labels = keying.group_rows({n: frame[n].to_numpy() for n in named}, len(frame))
    numbers = [name for name in frame if name not in named]
    arrays = {f"findings/{name}": frame[name].to_numpy(float) for name in numbers}
    described = {"labels": encode_keys(labels), "columns": list(frame), "rows": len(frame)}
    manifest = {
        "curves": int(owner.max()) + 1,
        "notes": list(findings.notes),
        "findings": described | {"subject": subject._asdict()},
    }
    return manifest, arrays | {"group": owner}


def decode_findings(archive: Archive) -> Findings:
    saved = archive.manifest["findings"]
    labels = decode_keys(saved["labels"], archive.manifest["curves"])
    owner = archive.array("group", saved["rows"])
    columns = {**keying.take(labels, owner), **archive.under("findings")}
    subject = Subject(**saved["subject"] | {"keys": tuple(saved["subject"]["keys"])})
    frame = pd.DataFrame({name: columns[name] for name in saved["columns"]})
    return Findings(frame, subject, tuple(archive.manifest["notes"]))
