"""Gives a SAML response to python3-saml in strict mode, and prints what it accepted.

Usage: strict_provider.py RESPONSE_FILE REQUEST_ID both|assertion|response ENCRYPTION

The keys are read from bank.crt, acme.crt and acme.key in the working directory.
"""

import json
import sys
from pathlib import Path

from onelogin.saml2.auth import OneLogin_Saml2_Auth


def main(response: str, request_id: str, signed: str, encryption: str) -> None:
    settings = {
        "strict": True,
        "sp": {
            "entityId": "https://acme.example",
            "assertionConsumerService": {"url": "https://acme.example/tessera/acs"},
            "x509cert": Path("acme.crt").read_text(),
            "privateKey": Path("acme.key").read_text(),
        },
        "idp": {
            "entityId": "https://bank.example",
            "singleSignOnService": {"url": "https://bank.example/tessera/sso"},
            "x509cert": Path("bank.crt").read_text(),
        },
        "security": {
            "wantMessagesSigned": signed != "assertion",
            "wantAssertionsSigned": signed != "response",
            "wantAssertionsEncrypted": encryption != "none",
            "rejectDeprecatedAlgorithm": True,
        },
    }
    request = {
        "https": "on",
        "http_host": "acme.example",
        "script_name": "/tessera/acs",
        "post_data": {"SAMLResponse": Path(response).read_text()},
    }
    auth = OneLogin_Saml2_Auth(request, settings)
    auth.process_response(request_id)
    if not auth.is_authenticated():
        sys.exit(f"refused: {auth.get_last_error_reason()}")
    print(
        json.dumps({"subject": auth.get_nameid(), "attributes": auth.get_attributes()})
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
