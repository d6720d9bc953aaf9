from pathlib import Path

import pytest

from streamgc import InputError
from streamgc.config.loading import load_config
from tests.support.commands import streamgc

EXAMPLES = sorted((Path(__file__).parents[2] / "configs").glob("*.toml"))


def written(tmp_path, text, encoding="utf-8"):
    (tmp_path / "daemon.toml").write_text(text, encoding=encoding)
    return tmp_path / "daemon.toml"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_valid(example):
    result = streamgc("check", example)
    assert (result.code, "is valid" in result.out) == (0, True), result.err


def test_check_names_every_mistake(tmp_path):
    path = written(
        tmp_path,
        """
        listen = "nowhere"
        [streams.a]
        source = "gopher://x"
        ordre = 3
        alpha = 2
        [streams.b]
        window = "soon"
        method = "magic"
        filter = ["sharpen"]
        """,
    )
    result = streamgc("check", path)
    assert result.code == 2
    for named in [
        "listen",
        "a.source",
        "a.ordre",
        "a.alpha",
        "b.source",
        "b.window",
        "b.method",
        "b.filter",
    ]:
        assert f"{named}: " in result.err
    assert "8 mistakes" in result.err
    assert "did you mean order?" in result.err


def test_top_level_options_are_defaults_and_flags_beat_both(tmp_path):
    text = """
        order = 2
        hop = 4
        streams.a = {source = "a.csv"}
        streams.b = {source = "-", order = 3, hop = 5}
    """
    streams = load_config(written(tmp_path, text), {"hop": "9"}).streams
    assert [(s.order, s.hop) for s in streams.values()] == [(2, 9), (3, 9)]
    assert streams["a"].source == (str(tmp_path / "a.csv"),)


def test_streams_may_be_a_list_of_named_tables(tmp_path):
    text = '[[streams]]\nname = "a"\nsource = "-"\nmemory = inf\n'
    assert load_config(written(tmp_path, text)).streams["a"].memory == "inf"
    with pytest.raises(InputError, match="two are named 'a'"):
        load_config(written(tmp_path, text * 2))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_saved_by_notepad_reads_like_a_clean_one(tmp_path, encoding):
    path = written(tmp_path, 'name = "Kühler"\r\nsource = "-"\r\n', encoding)
    assert list(load_config(path).streams) == ["Kühler"]


@pytest.mark.parametrize(
    "text", ["source = ", "streams = 3", "", "[streams]\na = 1", "source = 5\nname = 5"]
)
def test_a_broken_config_gets_a_message(tmp_path, text):
    with pytest.raises(InputError, match=r"daemon\.toml"):
        load_config(written(tmp_path, text))


def test_a_password_in_an_address_is_not_repeated(tmp_path):
    for scheme in ("mqtt", "gopher"):
        result = streamgc(
            "check", written(tmp_path, f'source = "{scheme}://ann:hunter2@localhost/a"')
        )
        assert "hunter2" not in result.out + result.err


def test_check_can_print_the_settings_in_force(tmp_path):
    path = written(tmp_path, 'source = "-"\nname = "lab"\norder = 3')
    [streams] = streamgc("check", path, "--json").events
    assert (streams["lab"]["order"], streams["lab"]["memory"]) == (3, 10_000)
