"""The manual's examples, run as they are written."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from streamgc.config.loading import load_config
from tests.support.broker import Broker
from tests.support.programs import free_port, wait_until

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert " -> " in capsys.readouterr().out


def test_the_example_config_is_valid(tmp_path):
    (tmp_path / "example.toml").write_text(*blocks("docs/configuration.md", "toml"))
    assert list(load_config(tmp_path / "example.toml").streams) == ["lab", "plant"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_eeg_tutorial_ends_in_a_report_of_the_seizure_and_a_picture_by_band(tmp_path):
    page = "docs/tutorial-eeg.md"
    for name, script in zip(
        ["make_eeg", "make_task", "bands"], blocks(page, "python"), strict=True
    ):
        (tmp_path / f"{name}.py").write_text(script)
    shell = {
        "shell": True,
        "cwd": tmp_path,
        "env": ENVIRONMENT,
        "capture_output": True,
        "text": True,
    }
    _, inspected, analysed, replayed, cut, compared, drawn = (
        subprocess.run(command, check=True, **shell) for command in blocks(page, "sh")
    )
    assert "200 Hz" in inspected.stdout
    assert "--filter notch:50" in analysed.stderr and "volume conduction" not in analysed.stderr
    links = re.findall(r"(\w+) (?:raises|lowers) (\w+)", analysed.stdout)
    assert sorted(links) == [("T3", "C3"), ("T3", "F7"), ("T3", "T5")]
    assert '"warnings":[]' in (tmp_path / "report.html").read_text()
    changes = re.findall(r"(up|down) at sample ([\d,]+)", replayed.stdout)
    assert [(way, int(at.replace(",", "")) // 6000) for way, at in changes] == [
        ("up", 4),
        ("down", 6),
    ]
    assert '"text":"seizure"' in (tmp_path / "report.html").read_text()
    assert "pdc_alpha" in (tmp_path / "pairs.csv").read_text()
    for result in (cut, drawn):
        assert set(re.findall(r"\w+ -> \w+", result.stdout)) == {"Oz -> Pz", "Fz -> C3"}
    assert re.search(r"Fz -> C3: 0\.[23]", compared.stdout)
    assert re.search(r"1 link differs.*\n  Fz -> C3", compared.stdout)
    assert (tmp_path / "bands.png").read_bytes().startswith(b"\x89PNG")


def test_the_sensor_tutorial_ends_in_a_notice(tmp_path):
    page, heard = "docs/tutorial-sensors.md", tmp_path / "listener.out"
    with Broker() as broker, ExitStack() as running:
        ports = {"1883": broker.port, "9464": free_port(), "8099": free_port()}

        def moved(text):
            return re.sub("|".join(ports), lambda port: str(ports[port[0]]), text)

        for name, script in zip(["sensors", "listener"], blocks(page, "python"), strict=True):
            (tmp_path / f"{name}.py").write_text(moved(script))
        (tmp_path / "plant.toml").write_text(moved(*blocks(page, "toml")))
        for command in blocks(page, "sh"):
            out = running.enter_context(heard.open("w")) if "listener" in command else None
            process = subprocess.Popen(command.split(), cwd=tmp_path, env=ENVIRONMENT, stdout=out)
            running.enter_context(process)
            running.callback(process.kill)
        wait_until(lambda: "incident=1" in heard.read_text(), "the notice")
    told, shown = heard.read_text(), moved(*blocks(page, "text"))
    assert re.sub(" at .* UTC", "", told).startswith(re.sub(" at .* UTC", "", shown))
