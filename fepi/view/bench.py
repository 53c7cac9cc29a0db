"""The workbench: type a model, choose a network, and see every analysis of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ipywidgets as widgets

from fepi.errors import InputError
from fepi.model import Model
from fepi.view import png, style
from fepi.view.explorer import explore
from fepi.view.forms import ModelForm, SpaceForm
from fepi.view.live import STYLESHEET, LivePanel, button, discard, text_box, unused_name
from fepi.view.panels import Panel, wants_still
from fepi.view.surveys import SECTIONS, Survey, survey
from fepi.view.values import escape

_TITLE = "The workbench"


def workbench(model: Model, space: Any = None, *, initial: Mapping[str, float] | None = None) -> Any:
    """An editor for the model and its network, above its sliders and a tab for each section of its survey.

    Without a reader to type, as in a report, it is the still figure of the model's panel.
    """
    if wants_still():
        return explore(model, space, initial=initial, title=_TITLE)
    return Workbench(model, space, initial)


class Workbench(widgets.VBox):
    """`model` and `space` are as last entered, `panel` has the sliders, and `survey` follows them."""

    def __init__(self, model: Model, space: Any, initial: Mapping[str, float] | None) -> None:
        super().__init__(layout={"max_width": f"{style.WIDTH * style.DPI + 60:.0f}px"})
        self.panel: Any = explore(model, space, initial=initial, title=_TITLE)
        self._surveyed: tuple[Any, Survey] | None = None
        self.model_form = ModelForm(model, initial, self._rebuild)
        self.space_form = SpaceForm(space, self._rebuild)
        self.parameter = widgets.Dropdown(options=list(model.parameters), description="Vary")
        self._status, self._words = text_box("fepi-bench-status"), text_box("fepi-section")
        self._image = widgets.Image(layout={"align_self": "flex-start", "max_width": "100%"})
        pages = [[self.panel]] + [[self.parameter] * (title == "Bifurcations") for title in SECTIONS]
        self.tabs = widgets.Tab([widgets.VBox(page) for page in pages], titles=["Sliders", *SECTIONS])
        self.tabs.observe(lambda _: self._open(), "selected_index")
        self.parameter.observe(lambda _: self._open(), "value")
        export = button("Export everything", "Write the figures as PDF and the data as CSV", self._export)
        self.add_class("fepi-bench")
        self.children = [
            text_box(value=STYLESHEET),
            self.model_form,
            self.space_form,
            widgets.HBox([export, self._status]),
            self.tabs,
        ]

    @property
    def model(self) -> Model:
        """The model as typed, with the values of the sliders."""
        typed, moved = self.model_form.model, self.panel.values if self.panel else {}
        return typed.with_parameters(**{name: x for name, x in moved.items() if name in typed.parameters})

    @property
    def space(self) -> Any:
        """The chosen network, or None for one place."""
        return self.space_form.space

    @property
    def survey(self) -> Survey:
        """The survey of the present state."""
        options = {
            "initial": self.model_form.initial,
            "t_end": self.panel.values.get("t_end") if self.panel else None,
            "parameter": self.parameter.value,
        }
        state = (self.model, self.space, options)
        if self._surveyed is None or self._surveyed[0] != state:
            self._surveyed = state, survey(self.model, self.space, **options)
        return self._surveyed[1]

    def __repr__(self) -> str:
        return f"<Workbench for a model in {', '.join(self.model_form.model.variables)}>"

    def _repr_mimebundle_(self, **options: Any) -> Any:
        still, metadata = Panel._repr_mimebundle_(self.panel) if self.panel else ({}, {})
        return {**super()._repr_mimebundle_(**options), **still}, metadata

    def _rebuild(self) -> None:
        self._status.value = "Computing…"
        form, page = self.model_form, self.tabs.children[0]
        old, shown = page.children[0], None
        try:
            self.panel = shown = explore(form.model, self.space, initial=form.initial, title=_TITLE)
        except Exception as error:  # a widget's callback has no cell to show a traceback in
            self.panel = None
            shown = text_box("fepi-problem", value=escape(error))
        page.children = [shown] if isinstance(shown, widgets.HTML | LivePanel) else []
        discard(old)
        self.parameter.options = names = list(form.model.parameters)
        self.parameter.value = self.parameter.value or next(iter(names), None)
        self._open()
        self._status.value = ""

    def _open(self) -> None:
        """Compute the section whose tab is open, and no other."""
        index = self.tabs.selected_index
        if not index:
            return
        title = self.tabs.titles[index]
        for page in self.tabs.children[1:]:
            page.children = [part for part in page.children if part is self.parameter]
        self._words.value, self._image.layout.display = "Computing…", "none"
        self.tabs.children[index].children += (self._words, self._image)
        try:
            section = self.survey.section(title)
        except Exception as error:  # as above
            self._words.value = f"<div class='fepi-problem'>{escape(error)}</div>"
            return
        if section.figure is not None:
            self._image.value, self._image.layout.display = png.encode(png.pixels(section.figure)), None
        self._words.value = section.html()

    def _export(self) -> None:
        self._status.value = "Computing…"
        folder = unused_name("export", "")
        try:
            self._status.value = f"Saved {len(self.survey.export(folder))} files in the folder {folder}"
        except (InputError, OSError) as error:
            self._status.value = escape(f"Not saved: {error}")
