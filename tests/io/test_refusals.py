import gzip
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import crstats as cr
from tests.io.forms import CSV, MICE, read, written
from tests.io.test_formats import xlsx
from tests.io.test_text import zipped


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (" \n\n", "is empty"),
        ("days,cause\n", "no rows of data"),
        (CSV + "12", "cut short within line 101"),
        (CSV + '12,"sarc', "cut short or has a quote on line 101"),
        ((CSV + "1,décè").encode()[:-1], "middle of a letter"),
        (CSV.encode("utf-16")[:-1], "cut short"),
        (gzip.compress(CSV.encode())[:-20], "cut short"),
        (CSV.replace("\n317,", "\n317,5,", 1), "3 cells on line 24 but 2 columns"),
        (CSV.replace("\n", ",5\n").replace("cause,5", "cause"), "3 cells on line 2 but 2 columns"),
        (CSV.replace(",", " ").replace("317 sarcoma", "317"), "1 cell on line 24 but 2 columns"),
        (CSV.replace("\n317,", '\n317,"', 1).replace("\n399,", '\n399,"', 1), "quote on line 24"),
        ("days,cause\n1,décès\n".encode() + "2,décès\n".encode("cp1252"), "mixes UTF-8 with another encoding"),
        (CSV.encode()[:300] + bytes(300) + CSV.encode()[600:], "damaged"),
        (CSV.replace("317,sarcoma", "317,sarcoma\0", 1), "NUL character on line 24"),
        (bytes(range(256)), "neither text nor a format"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (MICE.to_json(orient="records"), "JSON"),
        (MICE.to_html(), "HTML"),
        (zipped(mimetype="application/vnd.oasis.opendocument.spreadsheet"), "ods"),
        ("days\n1\n2\n", "pass delimiter="),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_file_at_fault_gets_one_sentence(content, message):
    with pytest.raises(cr.InputError, match=message) as caught:
        read(content)
    assert ". " not in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_pickles_are_never_read(protocol):
    content = pickle.dumps(MICE, protocol)
    for source in (content, gzip.compress(content)):
        with pytest.raises(cr.InputError, match="pickle, which is never read"):
            read(source)


def test_sources_at_fault(tmp_path):
    (tmp_path / "mice.csv").write_text(CSV)
    for source, message in [
        (tmp_path / "mise.csv", "Did you mean 'mice.csv'"),
        (tmp_path, "Cannot open"),
        (CSV, "text, not a path"),
        ("https://example.invalid/mice.csv", "download the file"),
        (MICE["days"], "not Series"),
    ]:
        with pytest.raises(cr.InputError, match=message):
            cr.read_table(source)


def test_the_size_limit_is_exact_and_covers_every_source(tmp_path):
    path = tmp_path / "mice.csv"
    path.write_bytes(CSV.encode())
    with path.open("rb") as file:
        for source in (path, file, CSV.encode(), gzip.compress(CSV.encode()), zipped(a=CSV)):
            assert len(cr.read_table(source, max_bytes=len(CSV))) == 99
            file.seek(0)
            with pytest.raises(cr.InputError, match="raise max_bytes="):
                cr.read_table(source, max_bytes=len(CSV) - 1)
            file.seek(0)


UNDER_A_CAP = """
import json, resource, sys, time
import numpy as np, openpyxl, pyarrow.parquet, rdata
import crstats as cr

ids = {"time": np.ones(1_000_000), "id": np.arange(1_000_000), "cause": 1 + np.arange(1_000_000) % 2}
sample = cr.Sample(ids, time="time", cause="cause")
cr.read_table, cr.cumulative_incidence
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 400_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + 30,) * 2)

def refusal(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except cr.InputError as error:
        return str(error)

print(json.dumps([
    *(refusal(cr.read_table, path) for path in sys.argv[1:]),
    refusal(cr.Sample, ids, time="time", cause="id"),
    refusal(cr.cumulative_incidence, sample, by="id"),
]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits on memory")
def test_refusals_fit_under_a_cap_on_memory_and_time(tmp_path):
    """The limits are the default ones. The process may take 400 MB more and 30 s, or it is killed."""
    header = ",".join(f"x{number}" for number in range(15_000)) + "\n"

    def declares_too_much(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("xl/workbook.xml", "x")
            archive.filelist[0].file_size = 2_000_000_000

    files = {
        "packed.gz": (gzip.compress(b"1,2\n" * 2_600_000) * 100, "1,000,000,000 bytes once unpacked"),
        "packed.xlsx": (written(declares_too_much), "1,000,000,000 bytes once unpacked"),
        "wide.csv": ((b"x," * 500_000 + b"\n") * 3, "500,001 columns, and the limit is 20,000"),
        "one_line.csv": (b"x" * 10_000_000, "has a line of over"),
        "sparse.csv": ((header + ("1," * 14_999 + "1\n") * 9 + "1\n" * 100_000).encode(), "250,000,000 cells"),
        "sparse.xlsx": (xlsx(s=[{16_384: "x"}, *[[1]] * 16_000]), "250,000,000 cells"),
        "endless.rds": ((Path(__file__).parent / "r_files" / "endless.rds").read_bytes(), "250,000,000 cells"),
        "large.csv": (b"", "limit of 1,000,000,000 bytes"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(5_000_000_000)  # takes no room on disk
    command = [sys.executable, "-c", UNDER_A_CAP, *(str(tmp_path / name) for name in files)]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], timeout=300)
    (tmp_path / "large.csv").unlink()
    assert run.returncode == 0, run.stderr
    expected = [message for _, message in files.values()] + ["the limit is 200", "the limit is 1,000"]
    for message, refusal in zip(expected, json.loads(run.stdout), strict=True):
        assert message in refusal
