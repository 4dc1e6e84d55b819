"""Brings the fits of an older model format up to the present one."""

from typing import Any

from xtvd._storage.tree import Node


def migrate(version: int, fits: tuple[Node, ...]) -> tuple[Node, ...]:
    """The fits of a model file of this format, as the present format would hold them."""
    return tuple(map(_from_format_1, fits)) if version == 1 else fits


def _from_format_1(fit: Node) -> Node:
    """Format 1 has one `Group`, in which a `Link` holds each variable's preprocessing.

    The skew calibration is in the link too, and the spatial models are in `geographies`.
    """
    old: dict[str, Any] = dict(fit.members)
    links, regions = [link.members for link in old.pop("links")], old.pop("regions")
    spatial_models = old.pop("geographies", None) or [None] * len(links)
    regressions = (
        Node("CovariateRegression", {key: link[key] for key in ("slopes", "centres")})
        for link in links
    )
    transforms = tuple(link["warp"] for link in links)
    preprocessing = Node(
        "Preprocessing", {"transforms": transforms, "regressions": tuple(regressions)}
    )
    stages = tuple(
        tuple(stage for stage in (spatial_model, link.get("response")) if stage is not None)
        for spatial_model, link in zip(spatial_models, links, strict=True)
    )
    group = Node("VariableGroup", old | {"preprocessing": preprocessing})
    return Node("GroupFit", {"group": group, "regions": regions, "stages": stages})
