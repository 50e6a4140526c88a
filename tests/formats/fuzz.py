"""Fuzz the parsers with atheris: only `DiscoptError` may come out, and nothing may hang.

    python -m tests.formats.fuzz mps,lp -max_total_time=60

The first argument names formats, layouts, "result", "checkpoint", "solution", "table" or "xlsx", or is
"all"; the rest go to libFuzzer. A finding is printed and the search goes on; each belongs in a test.
"""

import io
import json
import random
import re
import sys
import tempfile
import traceback
import warnings
import zipfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import atheris
import openpyxl

with atheris.instrument_imports(include=["discopt"]):
    from discopt import DiscoptError, layouts, limits, reading  # noqa: F401
    from discopt.cli import main as command
    from discopt.cli.items import read_items
    from discopt.cli.knapsack import open_table
    from discopt.cli.start import read_start
    from discopt.formats import build, lp, maxsat, mps, native, opb, qplib, results  # noqa: F401
    from discopt.formats.checkpoint import CheckpointFile
    from discopt.formats.text import Source
    from discopt.lowering.lower import lower

from tests.cli.test_solution_files import CBC, CPLEX, SPAN
from tests.formats.test_determined import ACCEPTED
from tests.layouts.samples import SAMPLES as LAYOUT_SAMPLES
from tests.run.test_checkpoints import SAMPLE as CHECKPOINT
from tests.run.test_checkpoints import sample_model

SAMPLES = Path(__file__).parent / "samples"
TABLES = [
    "name,value,weight\ntent,5,4\nstove,4.5,3\n",
    'Trip\nItem;Value;Weight (kg)\n"a;b";1.000,5;2 kg\nTotal;1;2\n',
    "SKU,Value ($),Weight,Unit\n,USD,kg\n007,$5,2,kg\nSKU,Value ($),Weight\n008,6,1.250\nTotal (all),11,3\n",
]
SOLUTIONS = [
    ("sol", "=obj= 9\nx 1\n//y 1\nT 3.5 (obj:4)\n"),
    ("sol", "Objective 3\n# Columns -1\nx 1 0\n"),
    ("sol", CBC + "0 x 1 0\n1 T 4 0\n"),
    ("sol", CPLEX.format('<variable name="x" value="1"/>\n')),
    ("csv", "name,value\nx,1\nidle,2\n"),
    ("json", '{"solution": {"x": 1, "T": 3.5}, "objective": 3.5}'),
]
DIALECTS = [
    ("mps", "OBJSENSE\n MAX\nNAME a\nROWS\n N o\n E r\nCOLUMNS\n x o 1 $ c\n x r 1\n s r 2\nRHS\n R r 4\n"
     "BOUNDS\n FX B x 1\n BV B x\n UP C x 3\nENDATA\nwords\n"),
    ("lp", "Maximize\n x\nSubject To\nLazy Constraints 1\n a-1: x <= 1\nBinary\n x\nEnd\nwords\n"),
    ("opb", "min: -3 x1 -2 * x2 ; * remark\n+1 x1 +1 x2 < 2 ;\n"),
    ("gap", "2\n1 2\n3 4\n1 1\n2\n1 1\n5\n1\n2\n"),
    *(("lp", text) for text in ACCEPTED.values()),
]  # fmt: skip
LOWERED = lower(sample_model())
SCRATCH = tempfile.TemporaryDirectory()
ODD_WORDS = ["0", "-1", "1e308", "-1e308", "1e-320", "inf", "-inf", "nan", "1e12", "0.5", "9" * 30, "", "\n"]
ODD_JSON = [
    None,
    True,
    -1,
    0,
    1,
    2**70,
    10**400,
    0.5,
    1e308,
    "",
    "inf",
    [],
    [[]],
    [0],
    [None],
    {},
    {"date": 1},
]


def workbook_parts():
    book = openpyxl.Workbook()
    for row in (["Trip"], ["name", "value", "weight"], ["tent", 5, 2.5], ["rope", "4", 1]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    archive = zipfile.ZipFile(content)
    return {name: archive.read(name) for name in archive.namelist() if "theme" not in name}


PARTS = workbook_parts()
MODEL = Path(SCRATCH.name, "model.lp")
MODEL.write_text(SPAN)
SPAN_MODEL = reading.read(MODEL)


def seeds():
    yield from ((name, sample.text) for name, sample in LAYOUT_SAMPLES.items())
    yield from DIALECTS
    yield from (("table", text) for text in TABLES)
    yield from ((f"solution.{kind}", text) for kind, text in SOLUTIONS)
    # A changed archive fails its checksum, so one part at a time is changed and packed again.
    yield from ((f"xlsx.{name}", part.decode()) for name, part in PARTS.items() if name.startswith("xl/"))
    for path in [*sorted(SAMPLES.iterdir()), CHECKPOINT]:
        # Without its checksum, a changed file gets past the first check.
        text = re.sub(r'"sha256": "\w+", ', "", path.read_text())
        kind = path.name.partition("-")[0]
        yield kind if kind in ("result", "checkpoint") else path.suffix[1:], text


def run(target, data):
    source = Source.from_bytes("fuzz", data)
    if target == "table":
        read_items(source, ["5"])
    elif target.startswith("xlsx"):
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for name, part in (PARTS | {target.partition(".")[2]: data}).items():
                archive.writestr(name, part)
        source, sheet = open_table("fuzz", content.getvalue(), None, None)
        read_items(source, ["5"], sheet=sheet)
    elif target == "checkpoint":
        (path := Path(SCRATCH.name, target)).write_bytes(data)
        CheckpointFile(path, LOWERED).read()
    elif target.startswith("solution"):
        (path := Path(SCRATCH.name, target)).write_bytes(data)
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            command(["check", str(MODEL), str(path)])
        read_start(path, SPAN_MODEL)
    elif target == "result":
        [solution.to_dict() for solution in results.parse(source).pool]
    else:
        # A model that was accepted must also be fit to use.
        model = reading.parse(source, target)
        model.evaluate({v: v.bounds()[1].reshape(v.shape) for v in model.variables.arrays.values()})


def changed_json(value, chance):
    if isinstance(value, dict | list) and value and chance.random() < 0.85:
        key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
        key = "content" if isinstance(value, dict) and "content" in value else key
        value[key] = changed_json(value[key], chance)
        return value
    return chance.choice([*ODD_JSON, chance.randrange(20)])


def mutate(data, most, seed):
    """Random bytes seldom get far, so most changes move whole words or JSON values."""
    chance, text = random.Random(seed), data[1:].decode(errors="ignore")
    words = re.split(r'(\s+|"|(?<=>)|(?=<))' if text.startswith("<") else r"(\s+)", text)
    if chance.random() < 0.3:
        return data[:1] + atheris.Mutate(data[1:], most - 1)
    if text.startswith("{"):
        with suppress(ValueError, RecursionError):
            return (data[:1] + json.dumps(changed_json(json.loads(text), chance)).encode())[:most]
    start, other = chance.randrange(len(words)), chance.randrange(len(words))
    new = chance.choice([[chance.choice(ODD_WORDS)], words[other : other + chance.randrange(8)]])
    words[start : start + chance.choice([0, 1, 1, 1, 2, 6])] = new
    return (data[:1] + "".join(words).encode())[:most]


def main():
    chosen = [
        (name, text)
        for name, text in seeds()
        if sys.argv[1] == "all" or name.partition(".")[0] in sys.argv[1].split(",")
    ]
    limits.variables, limits.nonzeros, limits.file_bytes = 10**4, 10**6, 10**6
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", UserWarning)  # Ours, on what a file leaves in doubt.
    found = set()

    def attempt(data):
        target = chosen[data[0] % len(chosen)][0] if data else chosen[0][0]
        try:
            run(target, data[1:])
        except DiscoptError:
            pass
        except Exception as error:
            frame = [
                f for f in traceback.extract_tb(error.__traceback__) if "site-packages" not in f.filename
            ][-1]
            if (place := (frame.filename, frame.lineno)) not in found:
                found.add(place)
                print(f"FINDING {target} {error!r:.200} at {place}: {data[1:]!r}", flush=True)

    with tempfile.TemporaryDirectory() as corpus:
        for number, (_, text) in enumerate(chosen):
            Path(corpus, str(number)).write_bytes(bytes([number]) + text.encode())
        options = [
            sys.argv[0],
            corpus,
            "-timeout=10",
            "-rss_limit_mb=4096",
            f"-artifact_prefix={corpus}/",
            *sys.argv[2:],
        ]
        atheris.Setup(options, attempt, custom_mutator=mutate)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
