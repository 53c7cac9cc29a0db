"""The workbench's two forms: one makes a model from typed text, and the other a network."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import networkx as nx

import fepi
from fepi.errors import InputError
from fepi.model import Model
from fepi.view.live import button, text_box, unused_name
from fepi.view.values import escape

_ONE_PLACE, _GIVEN, _FILE = "one place", "the given network", "a file"
_GRAPHS: dict[str, Callable[[int, int, int], nx.Graph]] = {
    "random": lambda n, k, seed: nx.gnm_random_graph(n, n * k // 2, seed),
    "small world": lambda n, k, seed: nx.watts_strogatz_graph(n, k, 0.1, seed),
    "scale-free": lambda n, k, seed: nx.barabasi_albert_graph(n, k // 2, seed),
    "ring": lambda n, k, seed: nx.watts_strogatz_graph(n, k, 0.0, seed),
}
_FIELDS = {
    "Parameters": "beta = 0.5, gamma = 0.2",
    "Order": "1, or q, or S = 1, I = q",
    "Diffusion": "S = d1, I = 0.1",
    "Infected": "E, I",
    "Initial values": "S = 0.99, I = 0.01; if empty, near the equilibrium",
}


def assignments(text: str, field: str) -> dict[str, Any]:
    """Read `a = 1, b = c`. What is no number stays text, for the model to judge."""
    found: dict[str, Any] = {}
    bare = re.sub(r"#.*", "", text)
    for entry in filter(str.strip, re.split(r"[;\n]|,(?![^()]*\))", bare)):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{field}: cannot read {entry.strip()!r}. Write name = value with a decimal point, "
                "and put commas between the entries."
            )
        if name in found:
            raise InputError(f"{field}: {name!r} is given twice. Keep one.")
        found[name] = _number_or_text(value)
    return found


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _written(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {str(value).removesuffix('.0')}" for name, value in values.items())


def _problem(error: Exception) -> str:
    return f"<div class='fepi-problem'>{escape(error)}</div>"


class ModelForm(widgets.HBox):
    """Text on the left, and beside it the typeset model or what is wrong. `model` is the last good one."""

    def __init__(
        self, model: Model, initial: Mapping[str, float] | None, changed: Callable[[], None]
    ) -> None:
        self.model, self.initial, self._changed = model, initial, changed
        self._filling = False
        look = {
            "continuous_update": False,
            "style": {"description_width": "6.5em"},
            "layout": {"width": "auto"},
        }
        self.fields = {
            "Equations": widgets.Textarea(description="Equations", rows=7, **look),
            **{
                name: (widgets.Textarea if name == "Parameters" else widgets.Text)(
                    description=name, placeholder=example, **look
                )
                for name, example in _FIELDS.items()
            },
        }
        for field in self.fields.values():
            field.observe(lambda _: self.apply(), "value")
        self.upload = widgets.FileUpload(description="Load a model", accept=".toml", layout={"width": "auto"})
        self.upload.observe(lambda _: self._load(), "value")
        self.message, self._typeset = text_box("fepi-model-message"), widgets.HTMLMath()
        buttons = [
            button("Apply", "Read the text. Leaving a field does the same", self.apply),
            self.upload,
            button("Save the model", "Write it as TOML beside this notebook", self._save),
        ]
        left = widgets.VBox([*self.fields.values(), widgets.HBox(buttons)], layout={"width": "55%"})
        super().__init__([left, widgets.VBox([self.message, self._typeset], layout={"width": "45%"})])
        self._fill(model, initial)

    def apply(self) -> None:
        """Make the model that the fields describe, or say beside them why there is none."""
        if self._filling:
            return
        try:
            model, initial = self._read()
        except InputError as error:
            self.message.value = _problem(error) + "Below is the last model without an error."
            return
        self.message.value = ""
        if (model, initial) != (self.model, self.initial):
            self.model, self.initial = model, initial
            self._typeset.value = model._repr_latex_()
            self._changed()

    def _read(self) -> tuple[Model, dict[str, Any] | None]:
        typed = {name: field.value for name, field in self.fields.items()}
        order = typed["Order"].strip() or "1"
        model = Model(
            typed["Equations"],
            {**self._by_node, **assignments(typed["Parameters"], "Parameters")},
            assignments(order, "Order") if "=" in order else _number_or_text(order),
            assignments(typed["Diffusion"], "Diffusion"),
            typed["Infected"].replace(",", " ").split(),
        )
        initial = assignments(typed["Initial values"], "Initial values")
        if initial and (set(initial) != set(model.variables) or str in map(type, initial.values())):
            raise InputError(
                f"Initial values: give a number for each of {', '.join(model.variables)}, or none."
            )
        return model, initial or None

    def _fill(self, model: Model, initial: Mapping[str, float] | None) -> None:
        # Values by node are too many to type. They stay as they came, unless a typed number replaces them.
        self._by_node = {name: x for name, x in model.parameters.items() if not isinstance(x, float)}
        orders = set(model.order.values())
        texts = [
            model.equations,
            _written({name: x for name, x in model.parameters.items() if name not in self._by_node}),
            str(orders.pop()).removesuffix(".0") if len(orders) == 1 else _written(model.order),
            _written(model.diffusion),
            ", ".join(model.infected),
            _written(initial or {}),
        ]
        self._filling = True
        for field, text in zip(self.fields.values(), texts, strict=True):
            field.value = text
        self._filling = False
        self._typeset.value = model._repr_latex_()

    def _load(self) -> None:
        for file in self.upload.value:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "model.toml")
                path.write_bytes(file["content"])
                try:
                    self._fill(Model.load(path), None)
                except InputError as error:
                    self.message.value = _problem(InputError(str(error).replace(str(path), file["name"])))
                    return
            self.apply()

    def _save(self) -> None:
        name = unused_name("model", ".toml") + ".toml"
        try:
            self._read()[0].save(name)
            self.message.value = f"Saved {name}"
        except (InputError, OSError) as error:
            self.message.value = _problem(error)


class SpaceForm(widgets.VBox):
    """A network to generate or upload. `space` is the last good one, or None for one place."""

    def __init__(self, space: Any, changed: Callable[[], None]) -> None:
        self.space, self._given, self._changed = space, space, changed
        look = {"style": {"description_width": "initial"}, "layout": {"width": "auto"}}
        kinds = [*([] if space is None else [_GIVEN]), _ONE_PLACE, *_GRAPHS, _FILE]
        self.kind = widgets.Dropdown(options=kinds, description="Network", **look)
        self.sizes = [
            widgets.BoundedIntText(50, min=3, max=2000, description="nodes", **look),
            widgets.BoundedIntText(4, min=2, max=100, step=2, description="mean degree", **look),
            widgets.BoundedIntText(0, min=0, max=10**6, description="seed", **look),
        ]
        directions = [("as the file says", None), ("directed", True), ("undirected", False)]
        self.reading = {
            "directed": widgets.Dropdown(options=directions, description="direction", **look),
            **{
                name: widgets.Text(
                    description=name, placeholder="column", continuous_update=False, style=look["style"],
                    layout={"width": "11em"},
                )
                for name in ("source", "target", "weight")
            },
        }  # fmt: skip
        self.upload = widgets.FileUpload(description="Upload a network", layout={"width": "auto"})
        self.upload.observe(lambda _: self._uploaded(), "value")
        for field in (self.kind, *self.sizes, *self.reading.values()):
            field.observe(lambda _: self._apply(), "value")
        self.message = text_box("fepi-space-message", value=escape(space or ""))
        self._row = widgets.HBox(
            [self.kind, self.upload], layout={"flex_flow": "row wrap", "grid_gap": "0 8px"}
        )
        super().__init__([self._row, self.message])

    def _uploaded(self) -> None:
        if self.kind.value == _FILE:
            self._apply()
        self.kind.value = _FILE

    def _apply(self) -> None:
        kind = self.kind.value
        extra = self.sizes if kind in _GRAPHS else self.reading.values() if kind == _FILE else []
        self._row.children = [self.kind, self.upload, *extra]
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", fepi.FepiWarning)
                self.space = self._build(kind)
        except InputError as error:
            self.message.value = _problem(error)
            return
        notes = "".join(f"<div class='fepi-note'>{escape(warning.message)}</div>" for warning in caught)
        self.message.value = escape(self.space or "") + notes
        self._changed()

    def _build(self, kind: str) -> Any:
        if kind in _GRAPHS:
            nodes, degree, seed = (field.value for field in self.sizes)
            if degree >= nodes:
                raise InputError("The mean degree must be less than the number of nodes.")
            return fepi.Network(_GRAPHS[kind](nodes, degree, seed))
        if kind != _FILE:
            return self._given if kind == _GIVEN else None
        if not self.upload.value:
            raise InputError("Press Upload a network, and choose an edge list, a matrix or a graph file.")
        file = io.BytesIO(self.upload.value[0]["content"])
        file.name = self.upload.value[0]["name"]
        return fepi.read_network(file, **{k: f.value for k, f in self.reading.items() if f.value != ""})
