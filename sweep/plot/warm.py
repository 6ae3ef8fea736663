"""Importing this does what matplotlib would do during the first figure, so that forks share it."""

from matplotlib.figure import Figure

from sweep.plot import gallery
from sweep.plot.pages import Page

with gallery.settings():
    _figure = Figure((1, 1))
    _figure.text(0, 0, r"prey $x$ $\alpha$")
    gallery.rendered(Page("", "", _figure))
