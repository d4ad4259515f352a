from spectrafuse_assets.formats.names import instrument_key, name_key
from spectrafuse_assets.readers.scans.mzml import vocabulary


def test_each_model_of_psi_ms_has_one_key_for_all_its_names():
    models = [term for term in vocabulary().terms.values() if term.is_of_type("MS:1000031")]
    assert (
        len({instrument_key(term.name) for term in models})
        == len({name_key(term.name) for term in models})
        > 400
    )
    for name, synonym in [
        ("Orbitrap Elite", "LTQ Orbitrap Elite"),
        ("Orbitrap Velos Pro", "ltq orbitrap  velos pro"),
        ("LTQ Velos/ETD", "LTQ Velos ETD"),
        ("6410 Triple Quadrupole LC/MS", "6410 Triple Quad LC/MS"),
        ("Orbitrap Elite; Orbitrap Astral", "LTQ Orbitrap Elite; Orbitrap Astral"),
    ]:
        assert instrument_key(name) == instrument_key(synonym)
