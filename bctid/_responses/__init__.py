"""The transformations of a normal response. Each kind is registered here, under the name of its call."""

from .box_cox import BoxCox
from .transform import ResponseTransform
from .yeo_johnson import YeoJohnson

TRANSFORMS: dict[str, type[ResponseTransform]] = {kind.call: kind for kind in (BoxCox, YeoJohnson)}
