"""One progress bar for all stages of a fit, in a terminal or a notebook."""

import warnings
from typing import Any


class Progress:
    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._bar: Any = None
        self._stage = ""

    def __enter__(self) -> None:
        if self._shown:
            # Without ipywidgets tqdm warns, then falls back to text, which is fine.
            with warnings.catch_warnings(action="ignore"):
                from tqdm.auto import tqdm
            self._bar = tqdm(unit=" sweeps", leave=False, mininterval=0.25)

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def stage(self, name: str, done: int = 0, total: int = -1, unit: str = "sweeps") -> None:
        """A negative `total` is not known yet."""
        if self._bar is None:
            return
        bar, known = self._bar, total if total > 0 else None
        if name != self._stage or known != bar.total or done < bar.n:
            self._stage, bar.unit, bar.total = name, f" {unit}", None
            bar.set_description_str(name, refresh=False)
            # Only `reset` tells a notebook's widget of a new total. What is done already is not in the rate.
            bar.initial = 0
            bar.reset(known)
            bar.n = bar.last_print_n = bar.initial = done
        bar.update(done - bar.n)

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(text)
