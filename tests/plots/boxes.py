"""What a reader needs of any picture, checked on the boxes that matplotlib draws."""

from itertools import combinations
from unittest.mock import patch

from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that is really drawn, which leaves out the ticks beyond an axis's limits."""
    figure.draw_without_rendering()
    texts = {}
    with patch.object(Text, "draw", lambda text, renderer: texts.update({text: None})):
        figure.set_layout_engine("none")
        figure.draw_without_rendering()
    return [text for text in texts if text.get_visible() and text.get_text().strip()]


def assert_readable(figure, share=0.5, smallest=7):
    """Nothing is cut off or overlaps, no legend lies on data, its entries differ, and the axes keep their share."""
    texts = drawn_texts(figure)
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts]
    assert [name for name, box in boxes if not all(figure.bbox.contains(*point) for point in box.corners())] == []
    assert [(a[0], b[0]) for a, b in combinations(boxes, 2) if a[1].overlaps(b[1])] == []
    assert min(text.get_fontsize() for text in texts) >= smallest
    assert [name for name, _ in boxes if "$" in name.replace(r"\$", "")] == []
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)]):
        assert not any(legend.get_window_extent().padded(-1).overlaps(ax.bbox) for ax in figure.axes)
        labels = [text.get_text() for text in legend.get_texts()]
        assert len(set(labels)) == len(labels)
    for ax in figure.axes:
        labels = [text.get_text() for text in ax.get_yticklabels() if text in texts]
        assert len(set(labels)) == len(labels)
    assert sum(ax.bbox.width * ax.bbox.height for ax in figure.axes) >= share * figure.bbox.width * figure.bbox.height
