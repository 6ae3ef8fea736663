"""The picture that stands in for the explorer where there is no kernel."""

import base64
import io
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
from IPython.display import display
from matplotlib import image
from numpy.typing import NDArray


class Still:
    """An output of its own, since JupyterLab shows nothing of a widget that has lost its kernel.

    The living widget holds `style`, which hides it.
    """

    def __init__(self) -> None:
        self._name, self._shown = f"sweep-{uuid.uuid4().hex}", False
        self.style = f"<style>.{self._name} {{ display: none }}</style>"

    def show(self, panels: Sequence[NDArray[np.uint8]], caption: str) -> None:
        self._shown = True
        display(self._bundle(panels, caption), raw=True, display_id=self._name)

    def update(self, panels: Sequence[NDArray[np.uint8]], caption: str) -> None:
        if self._shown:
            display(self._bundle(panels, caption), raw=True, display_id=self._name, update=True)

    def _bundle(self, panels: Sequence[NDArray[np.uint8]], caption: str) -> dict[str, Any]:
        height, file = max(map(len, panels)), io.BytesIO()
        padded = [
            np.pad(pixels, [(0, height - len(pixels)), (0, 0), (0, 0)], constant_values=255)
            for pixels in panels
        ]
        image.imsave(file, np.hstack(padded), format="png", pil_kwargs={"compress_level": 2})
        picture = base64.b64encode(file.getvalue()).decode()
        tag = f'<img alt="The explorer as it was last seen" src="data:image/png;base64,{picture}">'
        return {
            "text/html": f'<div class="{self._name}">{tag}{caption}</div>',
            "image/png": picture,
            "text/plain": "The explorer needs a notebook, such as JupyterLab.",
        }
