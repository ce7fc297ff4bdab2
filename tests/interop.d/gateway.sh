# shellcheck shell=bash
need_packages nginx-light slapd ldap-utils python3-django curl default-jdk-headless
