"""Ties between all members of each group."""

import numpy as np
import pandas as pd
from scipy import sparse

from netexp.inputs.coordinates import BYTES_PER_TIE
from netexp.inputs.kinds import kind_advice
from netexp.inputs.labels import label_texts
from netexp.inputs.tables import MISSING_WORDS
from netexp.runtime.limits import require_memory
from netexp.wording.counting import show, some
from netexp.wording.messages import note


def pairs_in_groups(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The rows of every two units with the same label, each pair once."""
    texts = label_texts(labels)
    absent = labels.isna().to_numpy() | texts.str.casefold().isin(MISSING_WORDS)
    if absent.any():
        words = texts[absent & labels.notna().to_numpy()].unique()
        spelled = f" (as {some(words)})" if len(words) else ""
        note(
            "missing_group",
            "The group is missing{spelled} for {count:#unit}; they have no ties.",
            spelled=spelled,
            count=int(absent.sum()),
        )
    members = np.flatnonzero(~absent)
    codes, names = pd.factorize(texts[members])
    sizes = np.bincount(codes, minlength=1).astype(float)
    if len(names):
        require_memory(
            BYTES_PER_TIE * (sizes @ sizes),
            f"Tying all members of each group ({show(names[sizes.argmax()])} has {sizes.max():,.0f})",
            "Use smaller groups, or " + kind_advice("designs.TwoStage") + ", which needs no network.",
        )
    member_of = sparse.csr_array(
        (np.ones(len(members), dtype=bool), (members, codes)), shape=(len(labels), len(sizes))
    )
    ties = sparse.triu(member_of @ member_of.T, k=1).tocoo()
    return ties.row, ties.col
