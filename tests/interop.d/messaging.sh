# shellcheck shell=bash
need_packages curl libxml2-utils openssl
