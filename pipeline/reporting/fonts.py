"""Fonts for names in any script. matplotlib's own lacks Japanese, Chinese, Korean and others."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

USUAL = "DejaVu Sans"


def fonts_for(text: str) -> tuple[list[str], str]:
    """The font families that draw `text`, in order of use, and the characters that none has."""
    from matplotlib import font_manager

    lacking = {ord(letter) for letter in text if letter.isprintable()}
    lacking -= _characters(str(font_manager.findfont(USUAL)))
    families = [USUAL]
    for path in _other_fonts() if lacking else ():
        if lacking & _characters(path):
            font_manager.fontManager.addfont(path)
            families.append(font_manager.get_font(path).family_name)
            lacking -= _characters(path)
        if not lacking:
            break
    return families, "".join(map(chr, sorted(lacking)))


@cache
def _other_fonts() -> list[str]:
    """The Japanese font that we depend on, then the system's.

    Its package is found but not imported, since that would change every figure's style.
    """
    from matplotlib import font_manager

    package = find_spec("matplotlib_fontja")
    ours = Path(package.origin).parent.rglob("*.ttf") if package and package.origin else ()
    return [*map(str, ours), *sorted(font_manager.findSystemFonts())]


@cache
def _characters(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # a font of pictures, or a damaged file
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable else ())
