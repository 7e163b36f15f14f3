# Sends each client 1 GiB in blocks of 16 MiB. It is faster than any client, and uses next to no processor time itself.
import os
import socket

block = os.urandom(16 << 20)
server = socket.create_server(("127.0.0.1", 0))
print(server.getsockname()[1], flush=True)
while True:
    with server.accept()[0] as client:
        for _ in range(64):
            client.sendall(block)
