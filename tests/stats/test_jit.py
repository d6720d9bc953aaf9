"""The cache of compiled kernels."""

import errno
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from streamgc.stats.kernel_sources import file_digest

DAMAGE = {
    "empty": lambda data: b"",
    "cut off": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "with a hole": lambda data: data[:200] + bytes(64) + data[264:],
}
SOURCES = {
    "__init__": "",
    "near": "GAIN = 2\nUNUSED = 0",
    "far": "OFFSET = 0",
    "pair": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')",
    "parts": (
        "from streamgc.stats.jit import part\nfrom toy import far\n"
        "@part\ndef moved(x): return x + far.OFFSET"
    ),
    "top": (
        "from streamgc.stats.jit import driver\n"
        "from toy.near import GAIN\nfrom toy.parts import moved\n"
        "@driver\ndef run(pair): return GAIN * moved(pair.a)"
    ),
}


class Toy:
    """A package whose one kernel depends on four other files."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def load(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        file_digest.cache_clear()
        return importlib.import_module("toy.top").run, importlib.import_module("toy.pair").Pair

    def start(self):
        """The kernel's answer, and whether it came from the cache."""
        run, pair = self.load()
        return run(pair(21, 5)), bool(run.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    return Toy(tmp_path / "toy")


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_file_is_compiled_and_written_anew(toy, damage):
    assert toy.start() == (42, False)
    (file,) = toy.folder.rglob("*.nbc")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [toy.start(), toy.start()] == [(42, False), (42, True)]


@pytest.mark.parametrize(
    ("edit", "answer"),
    [
        (("top", "GAIN *", "GAIN +"), 23),
        (("near", "GAIN = 2", "GAIN = 3"), 63),
        (("parts", "x +", "-x +"), -42),
        (("far", "0", "1"), 44),
        (("pair", "a b", "b a"), 10),
    ],
)
def test_a_change_to_what_a_kernel_uses_compiles_it_anew(toy, edit, answer):
    toy.start()
    toy.edit(*edit)
    assert [toy.start(), toy.start()] == [(answer, False), (answer, True)]


def test_other_changes_do_not(toy):
    toy.start()
    toy.edit("near", "UNUSED = 0", "UNUSED = 1")
    assert toy.start() == (42, True)


def test_code_that_was_running_during_an_upgrade_is_not_saved_as_the_new(toy):
    run, pair = toy.load()
    toy.edit("parts", "x +", "-x +")
    assert run(pair(21, 5)) == 42
    assert toy.start() == (-42, False)


def test_a_failed_write_only_warns_and_revives_no_old_code(toy, monkeypatch, caplog):
    def fill_the_disk(path, _data):
        path.touch()
        raise OSError(errno.ENOSPC, "No room in this test")

    toy.start()
    toy.edit("top", "GAIN *", "GAIN +")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill_the_disk)
        assert toy.start() == (23, False)
    assert "NUMBA_CACHE_DIR" in caplog.text
    assert not list(toy.folder.rglob("*.tmp"))
    assert toy.start() == (23, False)


def test_a_kernel_just_compiled_gives_the_bits_that_it_gives_from_the_cache(tmp_path, monkeypatch):
    """Training calls other kernels, and magnifies any change in the order of their sums."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = (
        "import numpy as np\n"
        "from streamgc.methods.nonlinear.perceptron import _train, first_weights, unexplained\n"
        "rng = np.random.default_rng(0)\n"
        "x = rng.standard_normal((3, 999))\n"
        "left = unexplained(x[:2], x[0] * x[1] + x[2], first_weights(2, 3, rng), 200)\n"
        "print(len(_train.stats.cache_hits), left.tobytes().hex())"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], text=True).split() for _ in range(2)
    )
    assert (first[0], second[0]) == ("0", "1")
    assert first[1] == second[1]


def test_processes_that_start_together_compile_a_kernel_once(toy):
    script = (
        "import sys; from toy.top import run; from toy.pair import Pair\n"
        "print(flush=True); sys.stdin.read(); print(run(Pair(21, 5)), len(run.stats.cache_hits))"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", script]
    with (
        subprocess.Popen(command, cwd=toy.folder.parent, **pipes) as one,
        subprocess.Popen(command, cwd=toy.folder.parent, **pipes) as other,
    ):
        assert one.stdout.readline() == other.stdout.readline() == "\n"
        one.stdin.close()
        other.stdin.close()
        assert sorted([one.stdout.read(), other.stdout.read()]) == ["42 0\n", "42 1\n"]
