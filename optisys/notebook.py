"""Letting systems and fields draw themselves in a notebook. They know nothing of pictures, so it is added from here."""

from optisys.fields.field import Light
from optisys.files.system import System
from optisys.reporting.diagram import diagram


def _field_png(field: Light) -> bytes:
    from optisys.reporting.pictures import field_figure, png  # matplotlib takes half a second to load

    return png(field_figure(field))


Light._repr_png_ = _field_png  # type: ignore[attr-defined]
System._repr_svg_ = diagram  # type: ignore[attr-defined]
