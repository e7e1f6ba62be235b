"""Deaths by cause, made ready to join one exposure."""

from dataclasses import replace

import numpy as np

from jaxmort.data.causes import is_all_causes, names_causes
from jaxmort.data.curves import offsets_from, spans
from jaxmort.io.assembly.stacking import curves_of, stacked_keys
from jaxmort.io.log import Log
from jaxmort.io.sheets import Piece


def shared_among_causes(
    deaths: Piece, sizes: Piece, named: str | None, log: Log
) -> tuple[Piece, Piece]:
    """The sizes once for each cause of the deaths. `named` is the user's column of causes."""
    own = [name for name in deaths.keys if name not in sizes.keys]
    causes = [n for n in own if names_causes(n) or n.casefold() == str(named).casefold()]
    if not causes:
        return deaths, sizes
    if "deaths" in deaths.columns:
        deaths = _with_zeros(deaths, causes, log)

    # Each cause gets the sizes of the groups in which it has deaths, and of any that have none.
    shared = [name for name in sizes.keys if name in deaths.keys]
    both = stacked_keys([replace(p, keys={n: p.keys[n] for n in shared}) for p in (deaths, sizes)])
    group = curves_of(both, len(deaths) + len(sizes))[0]
    cause, labels = curves_of({name: deaths.keys[name] for name in causes}, len(deaths))
    present = np.zeros((cause.max() + 1, group.max() + 1), bool)
    present[cause, group[: len(deaths)]] = True
    present[0] |= ~present.any(axis=0)
    which, rows = np.nonzero(present[:, group[len(deaths) :]])
    copies = sizes.take(rows)
    keys = copies.keys | {name: each.take(which) for name, each in labels.items()}
    return deaths, replace(copies, keys=keys)


def _with_zeros(deaths: Piece, causes: list[str], log: Log) -> Piece:
    """Counts of records have no row where a cause has no deaths. It gets its group's ages."""
    count, age = len(deaths), deaths.columns["age"]
    curve, _ = curves_of(deaths.keys, count)
    group, _ = curves_of({n: k for n, k in deaths.keys.items() if n not in causes}, count)
    ages, code = np.unique(age, return_inverse=True)
    cells, example = np.unique(group * len(ages) + code, return_index=True)
    first = np.unique(curve, return_index=True)[1]
    wanted, offsets = spans(offsets_from(np.bincount(cells // len(ages))), group[first])
    owner = np.arange(len(first)).repeat(np.diff(offsets))
    lacking = ~np.isin(owner * len(ages) + cells[wanted] % len(ages), curve * len(ages) + code)
    lacking &= ~deaths.keys[causes[0]].where(is_all_causes)[first[owner]]
    if not lacking.any():
        return deaths
    like, of = example[wanted[lacking]], first[owner[lacking]]
    whole = deaths.take(np.append(np.arange(count), like))
    whole.columns["deaths"][count:] = 0
    keys = {name: each.take(np.append(np.arange(count), of)) for name, each in deaths.keys.items()}
    label = deaths.keys[causes[0]]
    log.note(
        f"{deaths.file} has no row for {len(like):,} class(es) of some cause, such as "
        f"{label.labels[label.codes[of[0]]]} at age {age[like[0]]:g}. They are taken as no deaths. "
        "If they were suppressed, give them a row with an empty count."
    )
    return replace(whole, keys=keys)
