"""A peer whose socket behaves exactly as asked, which a socket of the test's own runtime does not.

Usage: slow-peer.py [--tls CERT KEY] [--connect PORT] STEP... [/ STEP...]...
Each group of steps serves one connection. It prints its port, and at the end of each connection what it read.
"""
import base64, contextlib, json, os, socket, ssl, struct, sys, time

args = sys.argv[1:]
context = port = None
if args[0] == "--tls":
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(args[1], args[2])
    args = args[3:]
if args[0] == "--connect":
    port, args = int(args[1]), args[2:]


def small_socket():
    made = socket.socket()
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    return made


def serve(peer, steps):
    got = bytearray()
    for step in steps:
        name, _, value = step.partition("=")
        if name == "say":
            peer.sendall(value.encode() + b"\n")
        elif name == "pour":
            peer.sendall(b"x" * int(value))
        elif name == "sleep":
            time.sleep(float(value))
        elif name == "half-close":
            socket.socket.shutdown(peer, socket.SHUT_WR)
        elif name == "await-data":
            socket.socket.recv(peer, 1, socket.MSG_PEEK)
        elif name == "lines":
            while got.count(b"\n") < int(value):
                got += peer.recv(1)
        elif name in ("read", "read-slowly", "chat-slowly"):
            while chunk := peer.recv(1 << 14):
                got += chunk
                if name == "chat-slowly":
                    peer.sendall(b"ok\n")
                if name != "read":
                    time.sleep(0.05)
        elif name == "read-until-reset":
            with contextlib.suppress(ConnectionResetError):
                while chunk := peer.recv(1 << 14):
                    got += chunk
        elif name == "close-notify":
            # Python sends the alert and then waits for ours, unless the socket cannot block.
            peer.setblocking(False)
            with contextlib.suppress(ssl.SSLError):
                peer.unwrap()
        elif name == "torn-record":
            os.write(peer.fileno(), b"\x17\x03\x03\x00\x20" + b"x" * 27)
        elif name == "reset":
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()
    print(json.dumps(base64.b64encode(got).decode()), flush=True)


if port is None:
    listener = small_socket()
    listener.bind(("127.0.0.1", 0))
    listener.listen()
    print(listener.getsockname()[1], flush=True)
for steps in " ".join(args).split(" / "):
    if port is None:
        peer = listener.accept()[0]
    else:
        peer = small_socket()
        peer.connect(("127.0.0.1", port))
        print(port, flush=True)
    serve(context.wrap_socket(peer, server_side=True) if context else peer, steps.split())
