"""Limits on the size of inputs, checked before the memory is asked for."""

from pipeline.numerics.size import check_size as check_size

MAX_ROWS = 100_000_000
MAX_COLUMNS = 20_000
MAX_FILES = 10_000
MAX_TEXT_BYTES = 16 * 2**30
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_SETTINGS_BYTES = 16 * 2**20
HEADER_SEARCH_LINES = 100

SAMPLE = "Use a sample of the data, or fewer periods."
NARROW = "Export only the columns that the study reads."
