import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).set_layout_engine(None)  # which would draw it all twice
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")
