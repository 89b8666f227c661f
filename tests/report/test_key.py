"""The key under a figure's panels."""

from matplotlib.figure import Figure

from ltrcsim.plots.style import add_key, add_panels, house_style


def test_a_long_key_stays_on_the_page_and_below_the_panels():
    with house_style():
        figure = Figure()
        (axes,) = add_panels(figure, 1, 1, 2.5)
        for number in range(7):
            axes.plot([0, 1], label=f"A tuned forest, number {number}")
        add_key(figure, axes)
        figure.draw_without_rendering()
        (key,) = (legend.get_window_extent() for legend in figure.legends)
        assert 0 <= key.x0 < key.x1 <= figure.bbox.x1 and key.y1 <= axes.get_tightbbox().y0
