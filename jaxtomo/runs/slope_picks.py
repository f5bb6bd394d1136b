"""Slope picks from shot records: the picker, and what is said of its choices."""

import numpy as np
from tqdm.auto import tqdm

from jaxtomo.config.keys import Config
from jaxtomo.errors import InputError
from jaxtomo.io.reading import Say
from jaxtomo.io.records import Records
from jaxtomo.methods.shots import Shots
from jaxtomo.methods.slope.config import PickingKeys
from jaxtomo.picking.slopes.events import Found, Settings, pick_slopes
from jaxtomo.report.text import duration
from jaxtomo.runs.picked import Doubt, Edits, Picked


def pick_records(records: Records, config: Config, edits: Edits, say: Say) -> Picked:
    """Locally coherent events, with the first break on the trace of each."""
    keys, shots = PickingKeys.of(config), Shots.of_records(records, say)
    shots = shots._replace(delays=shots.delays - (keys.wavelet_delay or 0.0))
    settings = Settings(keys.frequency, keys.velocity, keys.aperture, keys.semblance, bool(keys.keep_multiples))
    with tqdm(desc="Picking", total=1.0, bar_format="{l_bar}{bar}| {remaining}", disable=None, leave=False) as bar:
        try:
            found = pick_slopes(shots.traces(), settings, lambda share: bar.update(min(share, 1 - bar.n)))
        except InputError as error:
            raise (
                error if str(error).startswith(str(records.path)) else InputError(f"{records.path}: {error}")
            ) from None
    _say_choices(found, keys, say)
    picks, period = found.picks, 1 / found.band.frequency
    if not len(picks.rows):
        raise InputError(
            f"{records.path}: none of the {found.searched} traces that were searched holds a coherent reflection; "
            "check the geometry, or lower picking.semblance"
        )
    columns = dict(zip(("t", "ps", "pr", "err", "ps_err", "pr_err"), np.c_[picks.values, picks.errors].T, strict=True))
    columns |= {"semblance": picks.semblance, "t_first": np.nan_to_num(found.first_breaks[picks.rows]).clip(0)}
    starts = shots.t[0] + shots.delays + found.datum.statics
    times = np.arange(max(starts.min(), 0), starts.max() + np.ptp(shots.t), period / 8)
    columns = {name: _rounded(values) for name, values in columns.items()}
    return Picked(
        picks.rows, columns, period, times, doubts=_doubts(records, found), starts=starts, depths=found.datum[:2]
    )


def _rounded(values: np.ndarray) -> np.ndarray:
    """To the digits that mean something, which keeps the table short."""
    return np.char.mod("%.6g", values).astype(float)


def _say_choices(found: Found, keys: PickingKeys, say: Say) -> None:
    surface, period = found.surface, 1 / found.band.frequency
    say(
        f"Wavelet: {found.band.frequency:.3g} Hz, with its peak taken to be "
        + (
            f"{duration(keys.wavelet_delay)} after the arrival."
            if keys.wavelet_delay
            else "at the arrival (zero-phase)."
        )
        + " Otherwise set picking.wavelet_delay." * (keys.wavelet_delay is None)
    )
    if surface.direct and surface.intercept > period / 3:
        likely = (keys.wavelet_delay or 0.0) + surface.intercept
        say(
            f"Warning: the first arrivals run to {duration(surface.intercept)} at zero offset. Unless a slow surface "
            f"layer explains that, the wavelet's peak is delayed: set picking.wavelet_delay={likely:.2g}."
        )
    along, across = (2 * reach for reach in found.reaches)
    say(
        f"Apertures: {along:.3g} m along the receivers and {across:.3g} m along the shots, for {surface.velocity:.0f} "
        "m/s at the surface."
        + f" {found.reciprocal} of {found.searched} slopes at the source come by reciprocity."
        * bool(found.reciprocal)
    )
    if (largest := abs(found.datum.statics).max()) > period / 100:
        say(f"Datum: the sensors are moved to smooth lines, by statics of up to {duration(largest)}.")
    say(
        f"Picked: {len(found.picks.rows)} events on {found.searched} traces. {found.dropped} more were dropped as "
        "direct waves, refractions or ground roll."
    )
    if found.multiples:
        say(
            f"Warning: the records hold surface multiples, and {found.multiples} more events were dropped as such. Any "
            "that remain make the model too slow, so remove them from the records if you can. If they are primaries, "
            "set picking.keep_multiples=true."
        )


def _doubts(records: Records, found: Found) -> list[Doubt]:
    """A shot is doubtful where few of its picks are clearly coherent."""
    shots = records.shots[found.picks.rows]
    counts, sums = (np.bincount(shots, weights, records.shot_count) for weights in (None, found.picks.semblance))
    return [
        Doubt(float(1 - total / count), f"mean semblance {total / count:.2f}") if count else Doubt(0.0, "no picks")
        for count, total in zip(counts, sums, strict=True)
    ]
