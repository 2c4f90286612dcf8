"""Users' labels as they wrote them. Tables and parameter names hold them in lower case."""

import re
from collections.abc import Mapping

# A genre called IT or Other must not change these words in our own sentences.
_OUR_WORDS = re.compile(
    r"a|all|an|and|any|are|as|at|be|by|each|first|for|from|high|if|in|is|it|last|low|me|more|new|no"
    r"|none|not|of|on|one|or|other|our|per|so|the|to|up|us|we|with|yes|[a-z]|data|device|model"
    r"|price|prices|period|report|sample|seller|store|total|unknown|value"
)


class Spelling:
    """Puts the letter case back, from a mapping of each lower-case label to the user's own."""

    def __init__(self, labels: Mapping[str, str]) -> None:
        self._labels = dict(labels)
        names = sorted((n for n in labels if not _OUR_WORDS.fullmatch(n)), key=len, reverse=True)
        # Not inside a name such as taste.ps4 or ps4_share, nor inside a path.
        words = "|".join(map(re.escape, names)) or "(?!)"
        self._pattern = re.compile(rf"(?<![\w./\\])(?:{words})(?![\w/\\]|\.\w)")

    def __call__(self, text: str) -> str:
        if text in self._labels:
            return self._labels[text]
        return self._pattern.sub(lambda match: self._labels[match[0]], text)
