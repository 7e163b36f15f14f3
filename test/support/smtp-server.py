# aiosmtpd with STARTTLS and a login, which its own command line cannot give it.
import ssl, sys, threading
from aiosmtpd.controller import Controller
from aiosmtpd.handlers import Debugging
from aiosmtpd.smtp import AuthResult

port, cert, key = sys.argv[1:]
context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain(cert, key)


def authenticator(server, session, envelope, mechanism, given):
    return AuthResult(success=tuple(given) == (b"joe", b"hunter2"), handled=False)


options = dict(tls_context=context, require_starttls=True, authenticator=authenticator)
Controller(Debugging(), hostname="127.0.0.1", port=int(port), **options).start()
threading.Event().wait()
