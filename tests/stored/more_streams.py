"""The rows of the models in `v*-more-models.zip`. Changing them voids those files.

They rest on `random.random` alone, whose sequence Python promises to keep.
"""

import datetime
import math
import random
import statistics

COLOURS = {"red": 0, "green": 8, "blue": -6}
SIZES = {"small": -3, "large": 3}
STORES = {"Oslo": 40, "Lima": 300, "Pune": 90, "Kyiv": 150, "Suva": 60, "Baku": 220}
N_PRODUCTS, N_WITHDRAWN = 60, 5
FIRST_DAY = datetime.date(2023, 1, 2)
_SUMMER_TIME = datetime.datetime(2024, 3, 31, 1, tzinfo=datetime.UTC)


def _noise(draw, sd):
    return statistics.NormalDist(0, sd).inv_cdf(draw())


def rare_flag(n_rows, quiet):
    """A flag adds 15 to one row in 50, but is never set in the range `quiet`."""
    draw = random.Random(2).random
    rows = []
    for t in range(n_rows):
        a, b = round(4 * draw() - 2, 2), round(4 * draw() - 2, 2)
        flag = int(t % 50 == 25 and t not in quiet)
        y = 2 * a + math.sin(2 * b) + 15 * flag + _noise(draw, 0.3)
        rows.append(({"a": a, "b": b, "flag": flag}, round(y, 2)))
    return rows


def products(n_rows):
    """Three categories and a price. The first five products are sold only in the first 200 rows."""
    draw = random.Random(3).random
    effects = [40 * draw() for _ in range(N_PRODUCTS)]
    rows = []
    for t in range(n_rows):
        product = N_WITHDRAWN + int((N_PRODUCTS - N_WITHDRAWN) * draw())
        if t < 200 and draw() < 0.4:
            product = int(N_WITHDRAWN * draw())
        colour, size = list(COLOURS)[int(3 * draw())], list(SIZES)[int(2 * draw())]
        price = round(1 + 4 * draw(), 2)
        y = 50 + effects[product] + COLOURS[colour] + SIZES[size] - 2 * price + _noise(draw, 1)
        x = {"product": f"p{product}", "colour": colour, "size": size, "price": price}
        rows.append((x, round(y, 2)))
    return rows


def stores(n_days):
    """Six stores' daily sales, each with its own drifting level and a busy weekend."""
    draw, levels = random.Random(4).random, dict(STORES)
    rows = []
    for day in range(n_days):
        for store in STORES:
            levels[store] *= 1 + _noise(draw, 0.005)
            y = levels[store] * (1 + 0.3 * (day % 7 > 4)) + _noise(draw, 3)
            x = {"date": FIRST_DAY + datetime.timedelta(day), "store": store}
            rows.append((x, round(y, 1)))
    return rows


def hourly(n_rows):
    """A load that follows the local hour. Summer time starts after 480 rows."""
    draw = random.Random(5).random
    rows = []
    for t in range(n_rows):
        time = _SUMMER_TIME + datetime.timedelta(hours=t - 480)
        offset = datetime.timedelta(hours=2 if time >= _SUMMER_TIME else 1)
        local = time.astimezone(datetime.timezone(offset))
        y = 100 + 10 * math.sin(math.pi * local.hour / 12) + 20 * (8 <= local.hour < 17)
        rows.append(({"time": local}, round(y + _noise(draw, 2), 1)))
    return rows


def rain(n_rows):
    """It is dry on about four days in five, and always under a clear sky."""
    draw = random.Random(6).random
    rows = []
    for _ in range(n_rows):
        cloud = round(draw(), 2)
        wet = draw() < 2 * (cloud - 0.55)
        rows.append(({"cloud": cloud}, round(wet * (2 + 6 * cloud * draw()), 1)))
    return rows


def line(n_rows):
    """A noisy line in one feature."""
    draw = random.Random(7).random
    values = [round(2 * draw() - 1, 2) for _ in range(n_rows)]
    return [({"x": x}, round(1 + x + _noise(draw, 1), 2)) for x in values]


def monthly(n_rows):
    """A trend and a season of 12, with no features."""
    draw = random.Random(8).random
    values = (100 + 0.3 * t + 15 * math.sin(math.pi * t / 6) for t in range(n_rows))
    return [({}, round(value + _noise(draw, 2), 1)) for value in values]


def wave(n_rows):
    """A wave whose noise grows, in the standardised units that the paper's model expects."""
    draw = random.Random(9).random
    times = (t / 30 - 1.7 for t in range(n_rows))
    return [({"t": t}, math.sin(3 * t) + _noise(draw, 0.1 if t < 0 else 0.4)) for t in times]
