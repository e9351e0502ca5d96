import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import nbpss_core as nb
from nbpss_core import plots


def square(x, y, side=1.0):
    return np.array([[x, y], [x + side, y], [x + side, y + side], [x, y + side]], float)


def painted(ax):
    """A function that gives the rendered pixels around a point of the map."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3].astype(float)

    def around(x, y):
        column, row = ax.transData.transform((x, y)).astype(int)
        return pixels[row - 4 : row + 5, column - 4 : column + 5].reshape(-1, 3)

    return around


def region_colours(fit):
    means = fit.effect("mu", "region").set_index("region")["mean"]
    shares = 0.5 + means / (2 * means.abs().max())
    return {str(name): 255 * np.array(mpl.colormaps["RdBu_r"](s)[:3]) for name, s in shares.items()}


def is_filled(pixels, colour):
    return np.allclose(pixels, colour, atol=1.5)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_region_has_its_colour_and_one_without_data_is_hatched(fit, ax):
    at, colours = painted(plots.effect(fit, "mu", "region", ax=ax)), region_colours(fit)
    for name in "124":
        assert is_filled(at(int(name) - 0.5, 0.5), colours[name])
    assert not is_filled(at(2.5, 0.5), colours["3"])
    assert is_filled(at(2.5, 0.5).max(axis=0), colours["3"])
    assert legend_of(ax) == ["no data"]


def test_split_regions_holes_and_enclaves(fit, ax):
    boundaries = {
        # An enclave in a region without data, listed before its host.
        "4": [square(11, 1, 6)],
        # A lake with an island, and an exclave in that enclave.
        "1": [square(0, 0, 9), square(1, 1, 5), square(3, 3, 2), square(12, 2, 2)],
        "3": [square(10, 0, 8)],
        "2": [square(6.5, 6.5, 2)],
    }
    at = painted(plots.choropleth(fit, "mu", "region", boundaries=boundaries, ax=ax))
    colours = {**region_colours(fit), "lake": [255, 255, 255]}
    expected = {(7.5, 2): "1", (2, 2): "lake", (4, 4): "1", (13, 3): "1", (15.5, 5.5): "4"}
    for point, name in {**expected, (7.5, 7.5): "2"}.items():
        assert is_filled(at(*point), colours[name]), point


def test_an_exclave_inside_an_enclave_is_no_hole(fit, ax):
    boundaries = {
        "1": [square(0, 0, 9), square(3, 3, 2)],
        "4": square(1, 1, 6),
        "2": square(9, 0),
        "3": square(9, 1),
    }
    at = painted(plots.choropleth(fit, "mu", "region", boundaries=boundaries, ax=ax))
    assert is_filled(at(4, 4), region_colours(fit)["1"])
    assert is_filled(at(2, 2), region_colours(fit)["4"])


def test_a_random_effect_borrows_the_map_and_is_blank_where_it_has_no_group(fit, ax):
    plots.choropleth(fit, "sigma", "region", statistic="sd", ax=ax)
    values = ax.collections[0].get_array()
    assert list(values.mask) == [False, False, True, False]
    np.testing.assert_allclose(values.compressed(), fit.effect("sigma", "region")["sd"])
    assert ax.collections[0].norm.vmin == 0
    assert legend_of(ax) == ["no estimate"]


def test_signs_follow_the_interval(fit, ax):
    table = fit.effect("mu", "region", level=0.9)
    plots.choropleth(fit, "mu", "region", statistic="sign", level=0.9, ax=ax)
    expected = np.where(table["lower"] > 0, 1, np.where(table["upper"] < 0, -1, 0))
    assert set(expected) == {-1, 0, 1}
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected)


def test_boundaries_from_a_file_match_padded_labels(full, squares, ax, tmp_path):
    lines = []
    for name, (ring,) in squares.items():
        lines += [f'"0{name}",{len(ring)}', *(f"{x},{y}" for x, y in ring)]
    (tmp_path / "map.bnd").write_text("\n".join(lines))
    plots.choropleth(full, "mu", "region", boundaries=tmp_path / "map.bnd", limits=(-3, 5), ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_array(), full.effect("mu", "region")["mean"])
    assert ax.collections[0].get_clim() == (-3, 5)


def test_without_boundaries_the_regions_are_listed(full, ax):
    plots.effect(full, "mu", "region", ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("1234")
    with pytest.raises(nb.InputError, match="Give boundaries"):
        plots.choropleth(full, "mu", "region")


def test_mistakes_are_named(full, squares, ax):
    with pytest.warns(nb.NbpssWarning, match="lack 3, 4"):
        plots.choropleth(full, "mu", "region", boundaries={k: squares[k] for k in "12"}, ax=ax)
    with pytest.raises(nb.InputError, match="No region of 'region'"):
        plots.choropleth(full, "mu", "region", boundaries={"north": squares["1"]})
    with pytest.raises(nb.InputError, match="list of rings"):
        plots.choropleth(full, "mu", "region", boundaries={"1": ["2"], "2": ["1"]})
    with pytest.raises(nb.InputError, match="not an effect of regions"):
        plots.choropleth(full, "mu", "x", boundaries=squares)
    with pytest.raises(nb.InputError, match="limits must be"):
        plots.choropleth(full, "mu", "region", boundaries=squares, limits=(1, 1))
