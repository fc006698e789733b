"""The agent, with no broker."""

import asyncio

import pytest

from twosettle.runtime.kafka.faust_app import ProcessorApp


def test_a_handlers_fault_reaches_the_pump_and_the_agent_lives_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = []

    async def handle(fetch):
        seen.append(fetch)
        if fetch == "bad":
            raise OSError("the disk is full")

    async def run():
        app = ProcessorApp("intake", handle)
        await app.start()
        await app.handle("first")
        with pytest.raises(OSError, match="disk is full"):
            await app.handle("bad")
        await app.handle("last")
        await app.stop()

    asyncio.run(asyncio.wait_for(run(), 60))
    assert seen == ["first", "bad", "last"]
    assert not list(tmp_path.iterdir())
