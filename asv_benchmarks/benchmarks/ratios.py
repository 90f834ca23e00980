"""asv's ratios: our time over another's, taken in turns, so that lower is better here too."""

from .contests import SECTIONS
from .inputs import ENTRIES


def _benchmark(section: str) -> type:
    class Ratio:
        params, param_names = list(SECTIONS[section]), ("case",)

        def setup(self, case: str) -> None:
            try:
                self.contest = SECTIONS[section][case](ENTRIES)
            except (
                ImportError,
                AttributeError,
            ) as error:  # no such rival, or feature in this commit
                raise NotImplementedError(error) from error  # asv's way to skip

        def track_ratio(self, case: str) -> float:
            ours, theirs = self.contest.times(rounds=9)
            return ours / theirs

        track_ratio.unit = "ratio"

    return type(section, (Ratio,), {"__module__": __name__})


globals().update({section: _benchmark(section) for section in SECTIONS})
