"""`python -m benchmarks.copy_peers faust|aiokafka BOOTSTRAP SOURCE TARGET` copies each record."""

import asyncio
import sys
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer


async def with_faust(bootstrap: str, source: str, target: str) -> None:
    app = faust.App(
        target, broker=f"kafka://{bootstrap}", value_serializer="raw", key_serializer="raw", web_enabled=False
    )
    copies = app.topic(target)

    @app.agent(app.topic(source))
    async def copy(stream: Any) -> None:
        async for value in stream:
            await copies.send(value=value)

    await app.start()
    await asyncio.Event().wait()


async def with_aiokafka(bootstrap: str, source: str, target: str) -> None:
    async with (
        AIOKafkaConsumer(
            source, bootstrap_servers=bootstrap, group_id=target, auto_offset_reset="earliest"
        ) as reader,
        AIOKafkaProducer(bootstrap_servers=bootstrap) as writer,
    ):
        while True:
            for records in (await reader.getmany(timeout_ms=100)).values():
                for record in records:
                    await writer.send(target, record.value)


if __name__ == "__main__":
    asyncio.run({"faust": with_faust, "aiokafka": with_aiokafka}[sys.argv[1]](*sys.argv[2:]))
