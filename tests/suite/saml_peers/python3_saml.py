"""One step of a python3-saml provider set up as docs/saml.md says: JSON in, JSON out."""

import json
import sys
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from onelogin.saml2.auth import OneLogin_Saml2_Auth as Auth
from onelogin.saml2.idp_metadata_parser import (
    OneLogin_Saml2_IdPMetadataParser as Parser,
)

SITE = "https://acme.example"


def provider(step: dict[str, Any]) -> Any:
    """The toolkit, about to handle a request for the step's URL."""
    ours = {
        "strict": True,
        "sp": {
            "entityId": SITE,
            "assertionConsumerService": {"url": f"{SITE}/acs"},
            "singleLogoutService": {"url": f"{SITE}/sls"},
            "x509cert": step["certificate"],
            "privateKey": step["key"],
        },
        "security": {
            "wantMessagesSigned": True,
            "wantAssertionsSigned": True,
            "wantAssertionsEncrypted": True,
            "authnRequestsSigned": True,
            "logoutRequestSigned": True,
            "logoutResponseSigned": True,
            "requestedAuthnContext": False,
        },
    }
    url = urlsplit(step.get("url", SITE))
    request = {
        "https": "on",
        "http_host": url.netloc,
        "script_name": url.path,
        "get_data": dict(parse_qsl(url.query)),
        "post_data": step.get("form", {}),
    }
    return Auth(request, Parser.merge_settings(ours, Parser.parse(step["bank"])))


def perform(auth: Any, step: dict[str, Any]) -> Any:
    """The outcome of the step."""
    match step["do"]:
        case "metadata":
            metadata = auth.get_settings().get_sp_metadata()
            return metadata.decode() if isinstance(metadata, bytes) else metadata
        case "login":
            return {"url": auth.login(f"{SITE}/x"), "id": auth.get_last_request_id()}
        case "acs":
            auth.process_response(step["request"])
            return {
                "name_id": auth.get_nameid(),
                "session_index": auth.get_session_index(),
                "name": auth.get_attribute("name"),
            }
        case "logout":
            user = step["user"]
            return auth.logout(
                name_id=user["name_id"], session_index=user["session_index"]
            )
        case _:
            return auth.process_slo()


def main() -> None:
    """Exits with the toolkit's reason if it refuses the message."""
    step = json.load(sys.stdin)
    auth = provider(step)
    outcome = perform(auth, step)
    if auth.get_errors():
        sys.exit(f"{auth.get_errors()}: {auth.get_last_error_reason()}")
    json.dump(outcome, sys.stdout)


if __name__ == "__main__":
    main()
