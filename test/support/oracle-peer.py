"""The other side of one connection in the comparison with ncat and nc.

Usage: oracle-peer.py BEHAVIOUR [--tls CERT KEY] [--connect PORT]
It prints its port. When its stdin ends, it prints what it read.
"""
import base64, json, os, socket, struct, sys, threading, time

behaviour, *args = sys.argv[1:]
got = bytearray()


def read(peer, each=lambda chunk: None):
    while chunk := peer.recv(1 << 14):
        got.extend(chunk)
        each(chunk)


def act(peer):
    if behaviour == "echo":
        read(peer, peer.sendall)
    elif behaviour == "sink":
        read(peer)
    elif behaviour == "slow":
        time.sleep(0.5)
        read(peer, lambda chunk: time.sleep(0.01))
    elif behaviour == "half-closes":
        peer.sendall(b"hello\n")
        socket.socket.shutdown(peer, socket.SHUT_WR)
        read(peer)
    elif behaviour == "closes":
        peer.sendall(b"hello\n")
    elif behaviour == "resets":
        peer.sendall(b"hello\n")
        time.sleep(0.3)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def run():
    peer = socket.socket()
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 15)
    connects = "--connect" in args
    if connects:
        while peer.connect_ex(("127.0.0.1", int(args[-1]))):
            time.sleep(0.01)
        print(args[-1], flush=True)
    else:
        peer.bind(("127.0.0.1", 0))
        peer.listen()
        print(peer.getsockname()[1], flush=True)
        peer = peer.accept()[0]
    try:
        if "--tls" in args:
            import ssl

            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT if connects else ssl.PROTOCOL_TLS_SERVER)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            context.load_cert_chain(args[1], args[2])
            peer = context.wrap_socket(peer, server_side=not connects)
        act(peer)
    except OSError:
        pass
    peer.close()


worker = threading.Thread(target=run, daemon=True)
worker.start()
sys.stdin.read()
# What the kernel has taken is still to be read.
before = None
while worker.is_alive() and before != len(got):
    before = len(got)
    worker.join(0.7)
print(json.dumps({"got": base64.b64encode(got).decode()}), flush=True)
os._exit(0)
