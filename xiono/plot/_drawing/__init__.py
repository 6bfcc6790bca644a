"""Figures as plain data, and the two backends that draw and save them. Neither is loaded until it is needed."""

from xiono.plot._drawing._draw import draw, draw_frames, draw_on_demand, write_gif
from xiono.plot._drawing._figure import COLOURS, Layer, Line, Mesh, Panel, Points, Texts, faded, veil, wrapped
from xiono.plot._drawing._notebook import offer_hvplot
from xiono.plot._drawing._options import Limits, Options, span
from xiono.plot._drawing._save import save

__all__ = [
    "COLOURS",
    "Layer",
    "Limits",
    "Line",
    "Mesh",
    "Options",
    "Panel",
    "Points",
    "Texts",
    "draw",
    "draw_frames",
    "draw_on_demand",
    "faded",
    "offer_hvplot",
    "save",
    "span",
    "veil",
    "wrapped",
    "write_gif",
]
