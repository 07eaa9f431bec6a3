"""Put a drawing's panels in a new figure, or in the user's axes."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np

from adaptive.core.errors import InputError
from adaptive.plots.style.axes import axes_inches, tidy_log_ticks
from adaptive.plots.style.drawing import SIDE_MARGIN_INCHES, Drawing, Painter, requested_size
from adaptive.plots.style.legends import add_keys
from adaptive.plots.style.palette import Look
from adaptive.plots.style.text import typeset, wrap


def fill_figure(figure: Any, drawing: Drawing, look: Look) -> Any:
    """Size an empty figure, draw all the panels in it, and return the main axes."""
    fixed_size = requested_size(look.options)
    figure.set_size_inches(fixed_size or drawing.size(look.options))
    figure.set_layout_engine("compressed" if drawing.square else "constrained")
    if drawing.shared:  # The tick labels at the ends of two neighbours would touch.
        figure.get_layout_engine().set(w_pad=0.06)
    grid = figure.add_gridspec(drawing.rows, drawing.columns, height_ratios=drawing.ratios or None)
    # The layout engine sets the true margins later. These let painters estimate the size of their axes.
    figure.subplotpars.update(left=min(SIDE_MARGIN_INCHES / figure.get_figwidth(), 0.5), right=0.98)
    axes = _add_other_axes(figure.add_subplot(grid[0]), grid, drawing)
    _paint(axes, drawing.panels, drawing, look, in_grid=True)
    legend_inches = add_keys(axes, look, drawing.shared)
    if not fixed_size:
        figure.set_figheight(figure.get_figheight() + legend_inches)
    return axes[0]


def fill_axes(user_axes: Any, drawing: Drawing, look: Look) -> Any:
    """Draw in the user's axes, and return the main axes. The user gives either one axes, or one for each panel.

    A single axes normally gets only the main panel. It is divided among all the panels if the user asked for those: for
    PIPs over parameters, or with the option `bifurcation`.
    """
    axes = list(np.ravel(np.asarray(user_axes, object)))
    if not axes or not all(isinstance(ax, mpl.axes.Axes) for ax in axes):
        raise InputError(f"ax must be matplotlib axes, or a list of them, but is {user_axes!r}.")
    painters = drawing.panels
    wants_all_panels = drawing.shared or bool(look.options.get("bifurcation"))
    divide = len(axes) == 1 and len(painters) > 1 and wants_all_panels
    if divide:
        axes = _divide_axes(axes[0], drawing)
    elif len(axes) == 1:
        painters = [drawing.alone or painters[0]]
    elif len(axes) != len(painters):
        count = f"{len(painters)} panels" if len(painters) > 1 else "one panel"
        raise InputError(f"The figure {drawing.name} has {count}, but {len(axes)} axes were given.")
    _paint(axes, painters, drawing, look, in_grid=divide)
    add_keys(axes, look, drawing.shared)
    return axes[0]


def _divide_axes(ax: Any, drawing: Drawing) -> list[Any]:
    """Share the space of `ax` among a drawing's panels, and return their axes. `ax` shrinks to be the main one."""
    ratios = drawing.ratios or None
    if ax.get_subplotspec() is not None:
        grid = ax.get_subplotspec().subgridspec(drawing.rows, drawing.columns, height_ratios=ratios)
    else:
        edges = dict(zip(("left", "bottom", "right", "top"), ax.get_position().extents, strict=True))
        grid = ax.figure.add_gridspec(drawing.rows, drawing.columns, height_ratios=ratios, **edges)
    ax.set_subplotspec(grid[0])
    return _add_other_axes(ax, grid, drawing)


def _add_other_axes(main_axes: Any, grid: Any, drawing: Drawing) -> list[Any]:
    """Add axes to a grid for each panel after the main one, and return the axes of all panels."""
    sharex = main_axes if drawing.shares_x else None
    sharey = main_axes if drawing.shared else None
    axes = [main_axes]
    for i in range(1, len(drawing.panels)):
        axes.append(main_axes.figure.add_subplot(grid[i], sharex=sharex, sharey=sharey))
    return axes


def _paint(axes: list[Any], painters: Sequence[Painter], drawing: Drawing, look: Look, in_grid: bool) -> None:
    """Run a painter in each axes, and then finish the labels and the title.

    `in_grid` is True if the axes are arranged as the drawing describes, and False if the user arranged them.
    """
    user_titles = [ax.get_title() for ax in axes]
    for ax, painter in zip(axes, painters, strict=True):
        painter(ax)
        tidy_log_ticks(ax)
    if in_grid:
        _join_panels(axes, drawing)
    _add_title(axes, drawing, look, user_titles)
    several_in_grid = in_grid and len(axes) > 1
    for ax in axes:
        _wrap_labels(ax, has_neighbours=several_in_grid and drawing.columns > 1)
    if several_in_grid and drawing.stacked:
        # The user gets the top axes, but the one x label is under the bottom axes.
        axes[0].set_xlabel = axes[-1].set_xlabel
        axes[0].get_xlabel = axes[-1].get_xlabel


def _join_panels(axes: list[Any], drawing: Drawing) -> None:
    """Hide the labels that a neighbouring panel also shows, and make panels under a square as wide as the square."""
    for i, ax in enumerate(axes):
        has_panel_below = i + drawing.columns < len(axes)
        if drawing.shares_x and has_panel_below:
            ax.set_xlabel("")
            ax.tick_params(labelbottom=False, which="both")
        has_panel_to_left = i % drawing.columns > 0
        if drawing.shared and has_panel_to_left:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False, which="both")
        if drawing.square and drawing.ratios:
            ax.set_box_aspect(drawing.ratios[i])


def _wrap_labels(ax: Any, has_neighbours: bool) -> None:
    """Wrap the title and the axis labels, letting each overhang the axes a little."""
    width, height = axes_inches(ax)
    if has_neighbours:  # Panels side by side will lose some space to their ticks when they are laid out.
        width -= 0.35
        height -= 0.15
    for label, inches in ((ax.xaxis.label, width + 0.25), (ax.yaxis.label, height + 0.2), (ax.title, width + 0.3)):
        label.set_text(wrap(label.get_text(), inches, label.get_fontsize()))


def _add_title(axes: list[Any], drawing: Drawing, look: Look, user_titles: list[str]) -> None:
    """Give the figure the title that the option `title` asks for. `user_titles` are those the axes had beforehand.

    By default the drawing's title is used, unless any of the axes has one already.
    """
    main_axes = axes[0]
    option = look.options.get("title", True)
    titles = [ax.get_title(mpl.rcParams["axes.titlelocation"]) for ax in axes]
    has_panel_titles = len(axes) > 1 and any(titles) and not any(user_titles)
    if option is True:
        if not any(titles):
            main_axes.set_title(drawing.title)
    elif not option:
        if not has_panel_titles and not user_titles[0]:
            main_axes.set_title("")
    elif not has_panel_titles:
        main_axes.set_title(typeset(option))
    elif look.owns_figure:
        main_axes.figure.suptitle(wrap(typeset(option), main_axes.figure.get_figwidth()))
    else:
        main_axes.set_title(f"{typeset(option)}\n{titles[0]}")
