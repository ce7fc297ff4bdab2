"""A provider on python3-saml in strict mode, with no checks but the library's own.

Usage: provider.py PORT SETTINGS.json. It prints the library's verdict on each response.
"""

import json
import secrets
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl

from onelogin.saml2.auth import OneLogin_Saml2_Auth

PORT = int(sys.argv[1])
SETTINGS = json.loads(Path(sys.argv[2]).read_text())
SESSIONS: dict[str, str] = {}


class Provider(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        user = SESSIONS.get(self.headers.get("Cookie", ""))
        self.answer(200 if user else 401, f"Hello {user}" if user else "Who?", {})

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        request = {
            "http_host": f"127.0.0.1:{PORT}",
            "script_name": self.path,
            "post_data": dict(parse_qsl(body)),
        }
        auth = OneLogin_Saml2_Auth(request, SETTINGS)
        try:
            auth.process_response()
            problem = auth.get_last_error_reason()
        except Exception as error:  # noqa: BLE001 (the library raises many kinds)
            problem = repr(error)
        print(f"verdict: {problem or 'accepted'}", flush=True)
        if not auth.is_authenticated():
            self.answer(403, "No", {})
            return
        cookie = f"session={secrets.token_hex()}"
        SESSIONS[cookie] = auth.get_nameid()
        self.answer(303, "", {"Location": "/", "Set-Cookie": f"{cookie}; Path=/"})

    def answer(self, status: int, text: str, headers: dict[str, str]) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())


ThreadingHTTPServer(("127.0.0.1", PORT), Provider).serve_forever()
