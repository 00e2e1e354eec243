"""Writing the pictures that --plot asks for."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

NAMES = ("tail", "rate-function", "paths", "plane", "twist", "convergence", "cost")


class Canvas:
    """Checks the request when made, so that no long run is lost to a bad file name."""

    def __init__(self, path: Path | None, pictures: list[str] | None, own: tuple[str, ...] = ()) -> None:
        """`own` names the pictures that only this verb draws."""
        from ldtools.errors import InputError, unknown

        self.path, self.pictures = path, pictures
        for name in pictures or []:
            if name not in (*NAMES, *own):
                raise unknown("picture", name, (*NAMES, *own), "--picture")
        if path is None:
            if pictures:
                raise InputError("needs --plot FILE to draw into", "--picture")
            return
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise InputError("needs matplotlib; install this package's `plot` extra", "--plot") from None
        self.figure = Figure(layout="constrained")
        if path.suffix.lower() not in (".png", ".svg", ".pdf", ".jpg", ".jpeg"):
            raise InputError(f"{path} must end in .png, .svg, .pdf or .jpg", "--plot")
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist", "--plot")

    def draw(self, event: Any, defaults: list[str], **special: Callable[..., Any]) -> None:
        """Default pictures that do not apply to the event are left out. `special` replaces or adds drawers."""
        if self.path is None:
            return
        from estimators import plots
        from ldtools.core.event import lacks_level
        from ldtools.errors import InputError, NoMethodError

        if defaults == ["tail"] and lacks_level(event):
            defaults = ["paths", "plane"]
        for name in self.pictures or defaults:
            ax = self.figure.add_subplot()
            with contextlib.suppress(*[NoMethodError] * (not self.pictures and len(defaults) > 1)):
                special.get(name, lambda ax, n=name: getattr(plots, n.replace("-", "_"))(event, ax=ax))(ax)
            if not ax.get_title():
                ax.remove()
        count = max(len(self.figure.axes), 1)
        columns = 2 if count == 4 else min(count, 3)
        grid = self.figure.add_gridspec(-(-count // columns), columns)
        for k, ax in enumerate(self.figure.axes):
            ax.set_subplotspec(grid[k])
        self.figure.set_size_inches(5.2 * columns + 1, 4.4 * grid.nrows)
        try:
            self.figure.savefig(self.path, dpi=130)
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}", "--plot") from None
