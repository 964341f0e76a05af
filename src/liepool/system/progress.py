"""What is under way, shown on a terminal: each stage, its time so far, and a bar where its end is known."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

_displays: list[Any] = []  # Rich's, while a stage is under way.


class Stage:
    """Without a terminal it does nothing."""

    def __init__(self, display: Any = None, task: Any = None) -> None:
        self._display, self._task = display, task

    @property
    def is_shown(self) -> bool:
        return self._display is not None

    def update(self, completed: float | None = None, detail: str = "") -> None:
        if self._display:
            self._display.update(self._task, completed=completed, detail=detail)


@contextlib.contextmanager
def stage(name: str, total: float | None = None) -> Iterator[Stage]:
    """Also a decorator. Stages may lie within each other."""
    has_terminal = bool(_displays) or (sys.stderr is not None and sys.stderr.isatty())
    if not has_terminal or threading.current_thread() is not threading.main_thread():
        yield Stage()
        return
    with contextlib.nullcontext(_displays[0]) if _displays else _new_display() as display:
        task = display.add_task(name, total=total, detail="")
        try:
            yield Stage(display, task)
        finally:
            display.remove_task(task)


@contextlib.contextmanager
def _new_display() -> Iterator[Any]:
    from rich import progress
    from rich.console import Console
    from rich.table import Column

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(16),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.fields[detail]}", markup=False, table_column=Column(overflow="fold")),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        _displays.append(display)
        try:
            yield display
        finally:
            _displays.clear()
