"""A progress bar that appears only once work has taken long, and only where somebody watches."""

import sys
import threading
import time
from typing import Any, Self

from tqdm.auto import tqdm

#: The seconds of work before a bar appears unasked.
DELAY = 3.0


def is_watched() -> bool:
    """Whether standard error is a terminal, or this is a notebook."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    try:
        return hasattr(shell, "kernel") or bool(sys.stderr.isatty())
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class Bar:
    """With ``show=None`` it waits and needs a watcher. ``True`` draws at once, ``False`` never."""

    def __init__(self, show: bool | None, **options: Any) -> None:
        self._show, self._options, self._start = show, options, time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def is_drawn(self) -> bool:
        """Whether it has appeared."""
        return self._bar is not None

    def update(self, count: int, note: str = "", title: str | None = None) -> None:
        """Show that ``count`` units are done in all. A new ``title`` is drawn at once."""
        if self._bar is None and self._show is None and time.monotonic() - self._start > DELAY:
            self._show = is_watched()
        if self._bar is None and self._show:
            bar = tqdm(initial=count, **self._options)
            # Under TQDM_DISABLE, tqdm returns a bar that lacks most of its attributes.
            self._bar, self._show = (None, False) if bar.disable else (bar, True)
        if self._bar is not None:
            self._bar.set_postfix_str(note, refresh=False)
            self._bar.update(count - self._bar.n)
            if title is not None and title != self._bar.desc:
                self._bar.set_description_str(title)


class Progress(Bar):
    """The bar of a call with stages or tiles, and of the iterations in any of its threads."""

    def __init__(self, call: str, show: bool | None, total: int, unit: str) -> None:
        layout = f"{{desc}} |{{bar}}| {unit} {{n_fmt}}/{{total_fmt}} [{{elapsed}}{{postfix}}]"
        super().__init__(show, total=total, bar_format=layout, miniters=0)
        self._call, self._title, self._count, self._iterations = call, call, 0, 0
        self._lock = threading.Lock()

    def stage(self, name: str, count: int) -> None:
        """Begin the work that follows so many stages or tiles."""
        self._count, self._title = count, f"{self._call}: {name}"
        self.tick(0)

    def tick(self, iterations: int) -> None:
        """Count iterations."""
        with self._lock:
            self._iterations += iterations
            self.update(self._count, f"{self._iterations} iterations", self._title)
