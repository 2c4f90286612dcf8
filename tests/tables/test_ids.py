import pyarrow as pa

from pipeline.tables.labels import TEXT, parse_ids


def test_an_id_is_the_same_however_its_accents_and_spaces_are_encoded():
    written = ["Pok\u00e9mon X", "Poke\u0301mon\u00a0X", "007"]
    assert parse_ids(pa.array(written, TEXT))[0].to_pylist() == [written[0], written[0], "007"]
