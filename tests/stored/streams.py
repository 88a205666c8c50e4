"""The rows that the stored models learnt, and those that follow. Changing them voids the files.

They rest on `random.random` alone, whose sequence Python promises to keep.
"""

import datetime
import math
import random
import statistics


def regression(n_rows, n_features):
    """A line, a wave and a product in the first four features, with noise of sd 0.1."""
    draw = random.Random(n_features).random
    noise = statistics.NormalDist(0, 0.1)
    rows = []
    for _ in range(n_rows):
        x = [4 * draw() - 2 for _ in range(n_features)]
        y = 2 * x[0] + math.sin(2 * x[1]) + x[2] * x[3] / 2 + noise.inv_cdf(draw())
        rows.append(({f"x{d}": value for d, value in enumerate(x)}, y))
    return rows


def readings(n_rows):
    """A load that follows the temperature and a slow wave, as Kafka messages' values."""
    draw = random.Random(0).random
    values = []
    for t in range(n_rows):
        temperature = round(10 * draw(), 1)
        load = 50 + 2 * temperature + 5 * math.sin(t / 8) + draw()
        values.append({"x": {"t": t, "temperature": temperature}, "y": round(load, 2)})
    return values


def sales(n_days):
    """Three stores' weekly pattern with promotions, by date. A price is sometimes missing."""
    draw = random.Random(1).random
    rows = []
    for day in range(n_days):
        date = datetime.date(2024, 1, 1) + datetime.timedelta(day)
        for store, level in ("Oslo", 20), ("Lima", 300), ("Pune", 90):
            promotion, price = int(draw() < 0.1), round(4 + draw(), 2)
            units = level * (1 + 0.3 * (day % 7 > 4) + 0.5 * promotion + 0.05 * draw())
            x = {"date": date, "store": store, "promotion": promotion}
            rows.append((x | ({"price": price} if draw() < 0.9 else {}), round(units, 1)))
    return rows
