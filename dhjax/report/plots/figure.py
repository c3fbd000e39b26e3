"""A figure that a notebook shows. Importing this imports matplotlib, which is slow."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter draws a plain `Figure` only after pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)


def png(figure: Figure, dpi: int) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=dpi, metadata={"Software": None})
    return data.getvalue()
