import numpy as np

from hpcabm.store.journal import Journal


def test_a_journal_cut_at_any_byte_gives_back_whole_records_only(tmp_path):
    records = [(f"t/{i}", ["key", i], {"x": np.arange(i * 2.0).reshape(i, 2), "note": [i]}) for i in range(3)]
    journal = Journal(tmp_path)
    journal.append(records)
    journal.close()
    (file,) = tmp_path.iterdir()
    content, lengths = file.read_bytes(), []
    for cut in range(len(content) + 1):
        file.write_bytes(content[:cut] + bytes(40))  # A power cut can leave zeros behind the last write.
        read = list(Journal(tmp_path).replay())
        np.testing.assert_equal(read, records[: len(read)])
        lengths.append(len(read))
    assert lengths == sorted(lengths)
    assert set(lengths) == {0, 1, 2, 3}


def test_a_file_goes_only_when_all_its_work_is_finished(tmp_path):
    journal = Journal(tmp_path)
    journal.append([("t/0", ["a"], {}), ("t/1", ["b"], {})])
    journal.close()
    journal.forget({"t/0"})
    assert len(list(tmp_path.iterdir())) == 1
    journal.forget({"t/1"})
    assert not list(tmp_path.iterdir())
