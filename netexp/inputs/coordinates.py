"""Which points lie within a radius of each other, on a plane or on the Earth."""

import re

import numpy as np
import pandas as pd

from netexp.errors import NetexpError
from netexp.inputs.column import Column
from netexp.runtime.limits import require_memory
from netexp.wording.counting import show, some
from netexp.wording.messages import doubt
from netexp.wording.phrases import option

BYTES_PER_TIE = 40.0  # while a network is being built
_EARTH_RADIUS_KM = 6371.0088


def pairs_within(frame: pd.DataFrame, radius: float, metric: str) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of row numbers, each once, and their distances. `frame` is indexed by id."""
    from scipy.spatial import KDTree

    if frame.empty:
        raise NetexpError("points is empty. Give a row for each unit and a column for each coordinate.")
    frame = _with_geopoints_split(frame)
    positions = np.column_stack(
        [Column(frame[name], f"The coordinate {show(name)}").as_written() for name in frame]
    )
    unplaced = np.isnan(positions).any(axis=1)
    if unplaced.any():
        raise NetexpError(f"Coordinates are missing for the ids {some(frame.index[unplaced])}. Fill them in.")
    _warn_of_zeros(positions, frame.index, metric, radius)
    names = [str(name) for name in frame]
    if metric == "euclidean" and sorted(map(_eastness, names)) == [-1, 1] and np.abs(positions).max() <= 360:
        doubt(
            "degrees_as_plane",
            "The columns {columns:some} look like latitude and longitude, but were taken as a plane, so the "
            "radius of {radius:g} is in degrees.",
            "For kilometres on the Earth, set " + option("metric", "haversine") + ".",
            columns=names,
            radius=radius,
        )
    if metric == "haversine":
        positions = _on_sphere(positions, names)
        radius = 2 * np.sin(min(radius / _EARTH_RADIUS_KM, np.pi) / 2)
    tree, radius = KDTree(positions), radius * (1 + 1e-12)  # keeps pairs at exactly the radius
    require_memory(
        BYTES_PER_TIE * tree.count_neighbors(tree, radius),
        "The ties within this radius",
        "Use a smaller one.",
    )
    pairs = tree.query_pairs(radius, output_type="ndarray")
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    return pairs, 2 * _EARTH_RADIUS_KM * np.arcsin(
        np.minimum(lengths / 2, 1)
    ) if metric == "haversine" else lengths


def _warn_of_zeros(positions: np.ndarray, ids: pd.Index, metric: str, radius: float) -> None:
    """Devices without a fix save (0, 0).

    On a plane that is a real place, unless it is far from all the others.
    """
    zero = ~positions.any(axis=1)
    if positions.shape[1] != 2 or not zero.any():
        return
    rest = positions[~zero]
    far = len(rest) > 1 and np.abs(rest).max(axis=1).min() > 3 * max(np.ptp(rest, axis=0).max(), radius)
    if metric == "haversine" or far:
        doubt(
            "zero_coordinates",
            "{count:#point} at (0, 0) were taken to be there, and so to be neighbours: {ids:some}.",
            "If those coordinates are missing, fill them in.",
            count=int(zero.sum()),
            ids=list(ids[zero]),
        )


def _eastness(name: str) -> int:
    """One for the name of a longitude, minus one for that of a latitude, and otherwise zero."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", "_", name)
    east, north = (
        re.search(pattern, spaced, re.IGNORECASE)
        for pattern in ("lon|lng", "latit|(^|[^a-z])lat|lat($|[^a-z])")
    )
    return bool(east) - bool(north)


def _with_geopoints_split(frame: pd.DataFrame) -> pd.DataFrame:
    """Survey tools keep latitude, longitude, altitude and accuracy in one cell. WKT puts the
    longitude first.
    """
    if frame.shape[1] != 1 or frame.iloc[:, 0].dtype.kind != "O":
        return frame
    text = frame.iloc[:, 0].astype(object).fillna("").astype(str)
    number = r"([-+]?[0-9]+(?:\.[0-9]+)?)"
    parts = text.str.extract(rf"(?i)^\s*(point\s*)?[(\[]?\s*{number}(?:\s*[,;]\s*|\s+){number}")
    if not text.str.contains(".", regex=False).any() or parts[1].isna().mean() > 0.5:
        return frame
    first, second = (parts[at].astype(float) for at in (1, 2))
    is_wkt = parts[0].notna()
    return pd.DataFrame({"latitude": first.mask(is_wkt, second), "longitude": second.mask(is_wkt, first)})


def _on_sphere(degrees: np.ndarray, names: list[str]) -> np.ndarray:
    if _eastness(names[0]) > _eastness(names[-1]):
        degrees = degrees[:, ::-1]
    if degrees.shape[1] != 2 or np.abs(degrees[:, 0]).max() > 90 or np.abs(degrees[:, 1]).max() > 360:
        raise NetexpError("haversine needs two columns in degrees: latitude (within ±90), then longitude.")
    latitude, longitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
