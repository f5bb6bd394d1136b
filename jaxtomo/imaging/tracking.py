"""Following reflectors through a depth image. Depths are fractional rows, and NaN where a reflector is not seen."""

from typing import Any

import numpy as np

# A reflector must be this long, as a share of the image, and this strong, as a share of the strongest.
SHORTEST, FAINTEST = 0.2, 0.25
MOST_SEEDS, MOST_MISSES = 200, 3


def balanced(values: np.ndarray) -> np.ndarray:
    """With a gain that evens out the amplitude over depth, the first of two axes."""
    power = np.mean(np.square(values, dtype=np.float64), axis=1)
    window = np.hanning(2 * (len(power) // 6) + 3)[: len(power)]
    power = np.convolve(power, window / window.sum(), "same")
    return values / np.sqrt(power + 0.05 * power.mean() + 1e-300)[:, None]


def peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of the largest value on the last axis, between samples; and whether it is off the ends."""
    top = values.argmax(axis=-1)
    place = top.clip(1, values.shape[-1] - 2)
    before, at, after = (np.take_along_axis(values, (place + k)[..., None], -1)[..., 0] for k in (-1, 0, 1))
    bend = np.minimum(before - 2 * at + after, -1e-30)
    return place + ((before - after) / (2 * bend)).clip(-1, 1), top == place


def track(image: np.ndarray, wavelengths: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The strongest long reflectors ``[reflector, x]`` from the top down, and the polarity of each.

    ``wavelengths [z, x]`` are in rows. Each reflector is followed from its brightest point.
    """
    image, rows = balanced(image), np.arange(len(image))[:, None]
    taken = rows < 1.5 * wavelengths
    tried, found = taken.copy(), list[tuple[float, np.ndarray, float]]()
    for _ in range(MOST_SEEDS):
        row, column = divmod(int(np.argmax(abs(image) * ~tried)), image.shape[1])
        strongest = max((strength for strength, *_ in found), default=0.0)
        if tried[row, column] or abs(image[row, column]) <= FAINTEST * strongest:
            break
        sign = float(np.sign(image[row, column]))
        z, amplitudes = _follow(sign * image, taken, row, column, wavelengths[row, column])
        reach = wavelengths * np.hypot(1, np.nan_to_num(np.gradient(z)) / wavelengths * 2).clip(1, 2)
        tried |= abs(rows - z) < 0.5 * reach
        if len(amplitudes) >= SHORTEST * len(z) and np.median(amplitudes) > FAINTEST * strongest:
            taken |= abs(rows - z) < 1.2 * reach
            tried |= taken
            found.append((float(np.median(amplitudes)), z, sign))
    found = sorted(
        _joined(found, float(np.median(wavelengths))), key=lambda each: -each[0] * np.isfinite(each[1]).sum()
    )[:count]
    depths = np.reshape([z for _, z, _ in found], (len(found), image.shape[1]))
    order = from_the_top(depths)
    return depths[order], np.array([sign for *_, sign in found])[order]


def _joined(pieces: list[Any], wave: float) -> list[Any]:
    """Pieces that end near each other, at one depth and of one polarity, as one reflector."""
    whole: list[Any] = []
    for strength, z, sign in sorted(pieces, key=lambda piece: np.isfinite(piece[1]).argmax()):
        first = np.isfinite(z).argmax()
        for _, earlier, polarity in whole:
            last = np.flatnonzero(np.isfinite(earlier))[-1]
            if (
                polarity == sign
                and abs(first - last) < SHORTEST * len(z)
                and abs(z[first] - earlier[last]) < 1.5 * wave
            ):
                earlier[last + 1 :] = z[last + 1 :]
                break
        else:
            whole.append((strength, z, sign))
    return whole


def from_the_top(depths: np.ndarray) -> np.ndarray:
    """The order of reflectors, by the columns that they share or else by their mean depths."""
    apart = depths[:, None] - depths
    shared, means = np.isfinite(apart).any(-1), np.nansum(depths, 1) / np.isfinite(depths).sum(1)
    return np.argsort((np.where(shared, np.nansum(apart, -1), means[:, None] - means) > 0).sum(1), kind="stable")


def _follow(image: np.ndarray, taken: np.ndarray, row: int, column: int, wave: float) -> tuple[np.ndarray, list[float]]:
    z, rows, amplitudes = np.full(image.shape[1], np.nan), np.arange(len(image)), [image[row, column]]
    z[column], window = row, np.linspace(-0.35, 0.35, 9) * wave
    dips = np.linspace(-1.5, 1.5, 61) * wave
    around = range(max(column - 3, 0), min(column + 4, len(z)))
    first = dips[np.argmax(sum(np.interp(row + (k - column) * dips, rows, image[:, k]) for k in around))]
    for sense in (1, -1):
        depth, dip, misses, level = float(row), sense * first, 0, amplitudes[0]
        for k in range(column + sense, len(z) if sense > 0 else -1, sense):
            depth += dip
            if misses > MOST_MISSES or not 0 <= depth <= len(image) - 1 or taken[round(depth), k]:
                break
            values = np.interp(depth + window, rows, image[:, k])
            place, inside = peak(values)
            if inside and values.max() > max(0.3 * level, 0.1 * amplitudes[0]):
                error = float(np.interp(place, np.arange(len(window)), window))
                depth, dip, misses, level = depth + 0.8 * error, dip + 0.35 * error, 0, 0.8 * level + 0.2 * values.max()
                z[k] = depth
                amplitudes.append(values.max())
            else:
                misses += 1
    return z, amplitudes


def snap(image: np.ndarray, guess: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The brightest path within ``reach [x]`` rows of a guess, which it leaves only gradually; and its amplitude."""
    steps, columns = np.linspace(-1, 1, 25), np.arange(len(guess))
    values = read(image, guess[:, None] + reach[:, None] * steps, columns[:, None])
    score = values / (abs(values).max(axis=1, keepdims=True) + 0.3 * abs(values).mean() + 1e-300)
    jump = 0.15 * (np.arange(len(steps))[:, None] - np.arange(len(steps))) ** 2
    for k in columns[1:]:
        score[k] += (score[k - 1] - jump).max(axis=1)
    path = [int(score[-1].argmax())]
    for k in columns[-2::-1]:
        path.append(int((score[k] - jump[path[-1]]).argmax()))
    centre, fine = guess + reach * steps[path[::-1]], np.linspace(-0.25, 0.25, 7)
    values = read(image, centre[:, None] + reach[:, None] * fine, columns[:, None])
    place, inside = peak(values)
    return centre + reach * np.interp(place, np.arange(len(fine)), fine), inside * values.max(axis=1).clip(0)


def read(field: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A field ``[z, column]`` between its rows, by Catmull-Rom cubics so that peaks do not cling to samples."""
    low = np.floor(rows).astype(int)
    a, b, c, d = (field[(low + k).clip(0, len(field) - 1), columns] for k in (-1, 0, 1, 2))
    u = rows - low
    value = b + 0.5 * u * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a)))
    return value * ((rows >= 0) & (rows <= len(field) - 1))
