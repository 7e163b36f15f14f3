# Usage: websocket-peer.py listen, or websocket-peer.py PORT COUNT to connect that many times.
# Prints a listener's port, and then the messages of each connection.
import asyncio
import base64
import json
import logging
import sys

import websockets

logging.disable()
OPTIONS = dict(max_size=16 << 20, max_queue=None, compression=None, close_timeout=0.05)


async def hear(connection):
    messages = []
    try:
        async for message in connection:
            is_text = isinstance(message, str)
            messages.append(message if is_text else {"binary": base64.b64encode(message).decode()})
    except websockets.ConnectionClosed:
        pass
    print(json.dumps(messages), flush=True)


async def main(port, count=0):
    if port == "listen":
        server = await websockets.serve(hear, "127.0.0.1", 0, **OPTIONS)
        print(server.sockets[0].getsockname()[1], flush=True)
        await asyncio.Future()
    for _ in range(int(count)):
        async with websockets.connect(f"ws://127.0.0.1:{port}/", **OPTIONS) as connection:
            await hear(connection)


asyncio.run(main(*sys.argv[1:]))
