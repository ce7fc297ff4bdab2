# shellcheck shell=bash
need_packages xmlsec1 libxml2-utils opensaml-schemas xmltooling-schemas openssl default-jdk-headless
need_python python3-saml==1.16.0
