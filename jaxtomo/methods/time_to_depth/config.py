"""The keys of time-to-depth conversion."""

from jaxtomo.config.keys import VELOCITY_KEYS, MethodSection, Positive, Weight


class TimeToDepthKeys(MethodSection):
    table = "time_to_depth"

    time_smoothing: Weight | None = None
    lateral_smoothing: Weight | None = None
    error: Positive | None = None


SECTIONS = (TimeToDepthKeys,)
READS = ("time_to_depth", *VELOCITY_KEYS)
