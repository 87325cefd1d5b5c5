"""Any setting reaches a living program whole, and any answer is understood or ends in a failure that says so."""

import json
import os
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpcabm import Block, InputError
from hpcabm.models.adaptors import program_idleness
from hpcabm.models.adaptors.programs import LineProgram
from hpcabm.models.failures import Halted
from hpcabm.models.settings import ModelSettings

# It answers `observe` with the bytes that the setting `answer` spells, a few at a time.
PARROT = """
import json, os, sys
from urllib.parse import unquote
for line in sys.stdin:
    verb, *words = line.split()
    if verb == "reset":
        given = {key: unquote(value) for key, value in (word.split("=") for word in words)}
        with open(given["scratch"] + "/given.json", "w") as file:
            json.dump(given, file)
    answer, size = (bytes.fromhex(given["answer"]) if verb == "observe" else b"ok") + b"\\n", int(given["size"])
    for start in range(0, len(answer), size):
        os.write(1, answer[start : start + size])
"""
sizes = st.integers(1, 50)


@pytest.fixture(scope="module")
def parrot(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("parrot")).joinpath("parrot.py").write_text(PARROT)
    settings = ModelSettings(command=[sys.executable, "-S", "parrot.py"], protocol="lines", timeout=60)
    return LineProgram(folder, "parrot", settings)


def observed(parrot, answer, size):
    with parrot.start({"answer": answer.hex(), "size": size}, Block(1, 1), 1) as run:
        run.step()
        return run.observe("y")


@given(text=st.text(), number=st.floats(allow_nan=False), whole=st.integers(), seed=st.integers(0, 2**31 - 1))
def test_settings_arrive_whole(parrot, text, number, whole, seed):
    with parrot.start({"answer": "", "size": 9, "text": text, "number": number, "whole": whole}, Block(3, 2), seed):
        (file,) = parrot.program.reaper.folder.glob("*/given.json")
        heard = json.loads(file.read_text())
    assert (heard["text"], float(heard["number"]), int(heard["whole"])) == (text, number, whole)
    assert (int(heard["seed"]), heard["periods"], heard["units"]) == (seed, "3", "2")


@given(
    numbers=st.lists(st.floats(), min_size=1, max_size=20),
    spelling=st.sampled_from(["{!r}", "{:.17g}", "{:+.16E}"]),
    between=st.sampled_from([" ", "  ", "\t"]),
    ending=st.sampled_from(["", " ", "\r"]),
    size=sizes,
)
def test_numbers_come_back_exactly_however_the_line_is_cut(parrot, numbers, spelling, between, ending, size):
    answer = between.join(map(spelling.format, numbers)) + ending
    np.testing.assert_array_equal(np.atleast_1d(observed(parrot, answer.encode(), size)), numbers)


@given(log=st.binary(max_size=12).filter(lambda log: b"\n" not in log), size=sizes)
def test_any_line_that_is_no_answer_is_a_log(parrot, log, size):
    assert observed(parrot, b"?" + log + b"\n\n7", size) == 7


def test_a_log_of_bare_numbers_is_never_taken_for_an_answer(parrot):
    with parrot.start({"answer": b"3\n7".hex(), "size": 9}, Block(1, 1), 1) as run:
        run.observe("y")
    with pytest.raises(InputError, match="another line of numbers, '7'"):
        observed(parrot, b"7", 9)
    assert observed(parrot, b"7", 9) == 7


@pytest.mark.skipif(not os.access("/proc/self/syscall", os.R_OK), reason="only Linux shows what a process waits for")
@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ("print('ok')", "waits for its next request without having answered 'reset'; does it flush"),
        ("print('Fine', flush=True)", "(?s)without having answered.*output ends:.+Fine"),
        ("time.sleep(0.8); print('ok', flush=True)", None),
    ],
)
def test_without_a_timeout_only_a_program_that_will_never_answer_is_ended(tmp_path, monkeypatch, reply, message):
    monkeypatch.setattr(program_idleness, "LOOK_SECONDS", 0.1)
    command = [sys.executable, "-E", "-S", "-c", f"import sys, time\nfor line in sys.stdin: {reply}"]
    program = LineProgram(tmp_path, "slow", ModelSettings.read({"command": command, "protocol": "lines"}))
    with pytest.raises(Halted, match=message) if message else nullcontext(), program.start({}, Block(1, 1), 1) as run:
        assert run.running
