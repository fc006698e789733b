import re
import runpy
import shutil
from contextlib import ExitStack
from pathlib import Path

from tests.conftest import ROOT
from tests.support.market import eventually
from tests.support.serving import served_by_command


def squeezed(text):
    return " ".join(text.split())


def test_the_guide_runs_as_written(sh):
    """The lines under a command must be in its output, and those of a `text` block in the server's log."""
    guide, log = (ROOT / "docs" / "operator" / "aggregator.md").read_text(), Path("serve.log")
    runpy.run_path(str(ROOT / re.search(r"python \.\./(\S+)", guide)[1]), run_name="__main__")
    for name, content in re.findall(r"\$ cat > (\S+) <<'END'\n(.*?)END\n", guide, re.DOTALL):
        Path(name).write_text(content)
    logged = "".join(re.findall(r"```text\n(.*?)```", guide, re.DOTALL)).splitlines()
    steps = re.findall(
        r"^\$ (twosettle|cp -r) (.*)\n((?:[^$`].*\n)*)", guide.replace("\\\n", ""), re.MULTILINE
    )
    assert len(steps) > 10
    with ExitStack() as running:
        remote = None
        for program, line, shown in steps:
            if program == "cp -r":
                shutil.copytree(*line.split(), dirs_exist_ok=True)
            elif line.startswith("serve"):
                server = served_by_command(Path("twosettle-data"), log, *line.split()[1:])
                _, remote = running.enter_context(server)
            else:
                if remote:
                    eventually(lambda: all(each in log.read_text() for each in logged), 60)
                    eventually(lambda remote=remote: not any(remote.get("/backlog").values()))
                output = sh(line)
                assert [
                    each for each in shown.splitlines() if squeezed(each) not in squeezed(output)
                ] == [], output

    assert "2026-03.csv [spot]" not in log.read_text(), "the server sent a replayed file again"
    assert ">341414.53</cbc:PayableAmount>" in Path("march/heath-EUR-0001-1.xml").read_text()
    assert "heath,Example Heath Wind ApS" in Path("march/invoices-2026-03-01-2026-03-31.csv").read_text()
