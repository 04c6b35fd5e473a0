"""What is wrong with a figure's geometry."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg


def collisions(figure):
    """Texts that overlap one another or leave the figure, and legends that lie on a panel."""
    FigureCanvasAgg(figure).draw()
    texts, legends = list(figure.texts), list(figure.legends)
    for axes in figure.axes:
        texts += [axes.title, axes._left_title, *axes.texts]
        legends += filter(None, [axes.get_legend()])
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_visible()):
            ticks = [label for t in axis._update_ticks() for label in (t.label1, t.label2)]
            texts += [axis.label, axis.get_offset_text(), *ticks]
    shown = [text for text in texts if text.get_visible() and text.get_text()]
    boxes = [(str(item), item.get_window_extent().padded(-0.5)) for item in shown + legends]
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)]
    page = figure.bbox
    found += [(name, "edge") for name, box in boxes if page.count_contains(box.corners()) < 4]
    for legend in legends:
        box = legend.get_window_extent()
        found += [("legend", str(axes)) for axes in figure.axes if box.overlaps(axes.bbox)]
    return found
