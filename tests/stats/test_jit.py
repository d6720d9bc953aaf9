"""The cache of compiled kernels."""

import pytest

DAMAGE = {
    "empty": lambda data: b"",
    "cut off": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "with a hole": lambda data: data[:200] + bytes(64) + data[264:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_file_is_compiled_and_written_anew(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text("from streamgc.stats.jit import kernel\n@kernel\ndef twice(x): return 2 * x")

    def starts_from_cache():
        module = {"__name__": __name__}
        exec(compile(source.read_text(), source, "exec"), module)
        twice = module["twice"]
        assert twice(21) == 42
        return bool(twice.stats.cache_hits)

    assert not starts_from_cache()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not starts_from_cache()
    assert starts_from_cache()
