"""Writes xtvd/_plots/outlines.npz from Natural Earth, which cartopy downloads if it lacks it."""

from pathlib import Path

import numpy as np
import shapely
from cartopy.io import shapereader

from xtvd._plots import outlines

TOLERANCE, SMALLEST_AREA = 0.012, 0.001  # in degrees and square degrees


def read(scale: str, category: str, name: str) -> np.ndarray:
    reader = shapereader.Reader(shapereader.natural_earth(scale, category, name))
    return shapely.get_parts([shape for shape in reader.geometries() if shape is not None])


def inner_edges(polygons: np.ndarray) -> np.ndarray:
    """The lines that neighbouring polygons share, each once."""
    edges = shapely.boundary(polygons)
    first, second = shapely.STRtree(polygons).query(polygons, "intersects")
    shared = shapely.intersection(edges[first[first < second]], edges[second[first < second]])
    lines = shapely.get_parts(shapely.line_merge(shared))
    return lines[shapely.length(lines) > 0]


layers = {
    "land": read("10m", "physical", "land"),
    "lakes": read("50m", "physical", "lakes"),
    "countries": read("10m", "cultural", "admin_0_boundary_lines_land"),
    "states": inner_edges(read("50m", "cultural", "admin_1_states_provinces_lakes")),
}
stored = {}
for layer, shapes in layers.items():
    if shapely.get_dimensions(shapes[0]) == 2:
        shapes = shapes[shapely.area(shapes) > SMALLEST_AREA]
    # Snapping to the file's grid in this way keeps the polygons valid.
    snapped = shapely.set_precision(
        shapely.simplify(shapes, TOLERANCE), 1 / outlines.STEPS_A_DEGREE
    )
    shapes = shapely.get_parts(snapped)
    _, points, starts = shapely.to_ragged_array(shapes[~shapely.is_empty(shapes)])
    steps = np.rint(points.T * outlines.STEPS_A_DEGREE).astype(np.int32)
    stored[layer] = np.ascontiguousarray(np.diff(steps, prepend=np.int32(0)))
    stored |= dict(zip((f"{layer}_lines", f"{layer}_polygons"), starts, strict=False))
np.savez_compressed(Path(outlines.__file__).with_name(outlines.FILE), **stored)
