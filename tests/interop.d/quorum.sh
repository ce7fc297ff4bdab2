# shellcheck shell=bash
need_packages openssl xmlsec1
need_python python3-saml==1.16.0
