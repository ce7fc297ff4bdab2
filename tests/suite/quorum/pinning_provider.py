"""An unmodified SAML provider: python3-saml in strict mode, which pins one certificate.

Usage: pinning_provider.py CERTIFICATE < RESPONSE. It prints the name id.
"""

import base64
import sys
from pathlib import Path

from onelogin.saml2.response import OneLogin_Saml2_Response
from onelogin.saml2.settings import OneLogin_Saml2_Settings


def main() -> None:
    settings = {
        "strict": True,
        "sp": {
            "entityId": "https://planner.example",
            "assertionConsumerService": {"url": "https://planner.example/tessera/acs"},
        },
        "idp": {
            "entityId": "https://bank.example",
            "singleSignOnService": {"url": "https://bank.example/tessera/sso"},
            "x509cert": Path(sys.argv[1]).read_text(),
        },
        "security": {"wantAssertionsSigned": True},
    }
    posted = base64.b64encode(sys.stdin.buffer.read())
    response = OneLogin_Saml2_Response(OneLogin_Saml2_Settings(settings), posted)
    request = {
        "https": "on",
        "http_host": "planner.example",
        "script_name": "/tessera/acs",
    }
    if not response.is_valid(request):
        sys.exit(response.get_error())
    print(response.get_nameid())


if __name__ == "__main__":
    main()
