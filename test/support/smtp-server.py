"""A mail server on loopback. It prints its port, and then each mail as a line of JSON.

Its argument is a JSON object: tls ("starttls" or "implicit") with cert and key, login as [user, password], and port.
It refuses a mail that says "spam", and the recipient "unknown". It puts off the recipient "grey" twice,
and "full" always.
"""
import asyncio
import email
import email.policy
import json
import logging
import ssl
import sys

from aiosmtpd.smtp import SMTP, AuthResult

logging.disable()
options = json.loads(sys.argv[1])


class Handler:
    deferrals = 0

    async def handle_RCPT(self, server, session, envelope, address, rcpt_options):
        if address.startswith("unknown@"):
            return "550 no such user"
        if address.startswith("full@"):
            return "452 mailbox full"
        if address.startswith("grey@") and self.deferrals < 2:
            self.deferrals += 1
            return "450 greylisted"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if b"spam" in envelope.content:
            return "554 looks like spam"
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        facts = {
            "from": envelope.mail_from,
            "to": sorted(envelope.rcpt_tos),
            "headers": mail.keys(),
            "subject": str(mail["subject"]),
            "body": mail.get_payload(decode=True).decode().replace("\r\n", "\n"),
            "isSecure": server.transport.get_extra_info("ssl_object") is not None,
            "isLoggedIn": bool(session.authenticated),
        }
        print(json.dumps(facts), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    if [given.login.decode(), given.password.decode()] == options["login"]:
        return AuthResult(success=True)
    return AuthResult(success=False, handled=False, message=f"535 {given.password.decode()} is wrong")


async def main():
    context = None
    if "tls" in options:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(options["cert"], options["key"])
    implicit = options.get("tls") == "implicit"
    login = {"authenticator": authenticate, "auth_required": True} if "login" in options else {}
    handler = Handler()
    server = await asyncio.get_running_loop().create_server(
        lambda: SMTP(handler, hostname="mail.test", tls_context=None if implicit else context, **login),
        "127.0.0.1",
        options.get("port", 0),
        ssl=context if implicit else None,
    )
    print(server.sockets[0].getsockname()[1], flush=True)
    await server.serve_forever()


asyncio.run(main())
