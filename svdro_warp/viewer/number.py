"""A number on the page, to type or to slide.

viser's own number fields rewrite what is being typed, which turns -0.15 into 0.15, and cut it to their range.
"""

import math
from collections.abc import Callable
from typing import Any

import viser

from svdro_warp.viewer.inputs import Inputs


class Number:
    """`act` is given each value that the user sets. With a `span` it has a slider, which limits nothing.

    What was typed stays. If it did not take effect, the label says which value holds.
    """

    def __init__(
        self,
        gui: viser.GuiApi,
        inputs: Inputs,
        label: str,
        value: float,
        act: Callable[[float], None] = lambda _: None,
        span: tuple[float, float] | None = None,
    ) -> None:
        self._inputs, self._label, self._act = inputs, label, act
        self._shown = self._sent = value
        self._text: Any = gui.add_text(label, _written(value))
        inputs.on_change(self._text, lambda _: inputs.after_typing(self._text, self._typed))
        self._slider: Any = None
        if span is not None:  # The slider with several knobs is the one that has no number field.
            low, high, step = _in_round_steps(min(span[0], value), max(span[1], value))
            self._slider = gui.add_multi_slider("", low, high, step, (min(max(value, low), high),), marks=())
            inputs.on_change(self._slider, self._slid)

    @property
    def value(self) -> float:
        """NaN if the text is no number."""
        try:
            return float(self._text.value.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            return math.nan

    def show(self, value: float) -> None:
        if self._inputs.is_held(self._text):
            return
        if not math.isclose(value, self._shown) and not math.isclose(value, self._sent):
            self.put(value)
        self._shown = value
        holds = self._text.value == _written(value) or math.isclose(self.value, value)
        self._text.label = self._label if holds else f"{self._label}: still {_written(value)}"
        if self._slider is not None and self._slider.value != (value,):
            self._slider.min, self._slider.max = min(self._slider.min, value), max(self._slider.max, value)
            self._slider.value = (value,)

    def put(self, value: float) -> None:
        self._text.value, self._sent = _written(value), value

    def _typed(self) -> None:
        if math.isfinite(value := self.value):
            self._sent = value
            self._act(value)

    def _slid(self, values: tuple[float, ...]) -> None:
        self._inputs.touch(self._text)
        self.put(values[0])
        self._typed()


def _written(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{float(f'{value:.4g}') + 0.0:g}"


def _in_round_steps(low: float, high: float) -> tuple[float, float, float]:
    """A slider's ends and step. An end above zero stays so."""
    step = 10.0 ** math.floor(math.log10(max(high - low, 1e-3 * abs(high), 1e-9) / 100))
    step = min(step, 10.0 ** math.floor(math.log10(low))) if low > 0 else step
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    return float(f"{first * step:.9g}"), float(f"{max(last, first + 1) * step:.9g}"), step
