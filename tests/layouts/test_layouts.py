import gzip
import re

import numpy as np
import pytest

import discopt
from discopt import FormatError
from discopt.layouts import READERS
from discopt.lowering.lower import lower
from tests.layouts.samples import SAMPLES


@pytest.fixture
def read(tmp_path):
    def read(layout, content, index=0, name="sample.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return discopt.read(tmp_path / name, layout, index)

    return read


SAVED_AS = {
    "clean": lambda text: text,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "utf-16": lambda text: text.encode("utf-16"),
    "loose": lambda text: "\n " + text.replace(" ", "\t ").replace("\n", " \n\n").rstrip(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
@pytest.mark.parametrize("layout", READERS)
def test_samples(read, layout, save):
    sample = SAMPLES[layout]
    model = read(layout, save(sample.text))
    evaluation = model.evaluate({"x": sample.point})
    assert (model.sense, evaluation.feasible, evaluation.objective) == (sample.sense, True, sample.value)


@pytest.mark.parametrize("layout", READERS)
def test_a_file_cut_after_any_word_is_refused(read, layout):
    text = SAMPLES[layout].text
    for word in list(re.finditer(r"\S+", text))[:-1]:
        with pytest.raises(FormatError, match=r"sample.txt:\d+: "):
            read(layout, text[: word.end()])


@pytest.mark.parametrize("layout", READERS)
def test_more_than_was_announced_is_refused(read, layout):
    text = SAMPLES[layout].text
    with pytest.raises(FormatError, match=f"sample.txt:{len(text.splitlines()) + 1}: "):
        read(layout, text + text.splitlines()[-1])


@pytest.mark.parametrize("layout", READERS)
def test_an_absurd_header_is_refused(read, layout):
    with pytest.raises(FormatError, match=r"sample.txt:\d: .*discopt.limits"):
        read(layout, re.sub(r"\d+", "9" * 12, SAMPLES[layout].text, count=1))


@pytest.mark.parametrize("layout", READERS)
def test_an_index_past_the_end_is_refused(read, layout):
    with pytest.raises(FormatError, match="no index 2"):
        read(layout, SAMPLES[layout].text, index=2)


@pytest.mark.parametrize(
    ("layout", "text", "message"),
    [
        ("knapsack", "3 9\n1 2\n3 4\n1 0 1\n", ":4: expected 'value weight' (entry 3 of 3)"),
        ("knapsack", "1 9\n1,5 2\n", ":2: expected a finite number as a value, found '1,5'"),
        ("knapsack", "1 9\n1 nan\n", ":2: expected a finite number as a weight"),
        ("knapsack", "-1 9\n", ":1: the number of items must be a whole number"),
        ("maxcut", "2 1\n0 1 1\n", ":2: an index must be a whole number from 1 to 2"),
        ("qubo", "2 2\n1 2 3\n2 1 3\n", ":3: this pair was listed before"),
        ("clique", "p cnf 2 1\ne 1 2\n", ":1: expected 'p edge NODES EDGES'"),
        ("clique", "p edge 2 1\nn 1 2\n", ":2: expected an edge"),
        ("setcover", "1 2\n1 1\n1 0\n", ":3: a column must be a whole number from 1 to 2"),
        ("qkp", "name 1 5\n1\n3 2\n", ":2: expected the constraint type 0"),
        ("gap", "40000 40000\n", ":1: 1,600,000,000 variables are more than"),
    ],
)
def test_faults_are_located(read, layout, text, message):
    with pytest.raises(FormatError, match=re.escape("sample.txt" + message)):
        read(layout, text)


def test_the_published_solution_is_ignored(read):
    text = SAMPLES["knapsack"].text
    plain, solved = (lower(read("knapsack", text + tail)).program for tail in ("", "0 1 1\n"))
    assert np.array_equal(plain.linear, solved.linear)
    assert (plain.rows != solved.rows).nnz == 0


def test_index_picks_an_instance(read):
    assert read("mkp", SAMPLES["mkp"].text, index=1).evaluate({"x": [1]}).objective == 9
    assert read("qubo", "2\n1 1\n1 1 4\n1 1\n1 1 6\n", index=1).evaluate({"x": [1]}).objective == 6


@pytest.mark.parametrize(
    ("name", "sense"), [("a.sparse", "minimize"), ("a.SPARSE.gz", "minimize"), ("sparse.txt", "maximize")]
)
def test_the_extension_gives_a_qubo_its_sense(read, name, sense):
    assert read("qubo", SAMPLES["qubo"].text, name=name).sense == sense
