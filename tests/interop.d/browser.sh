# shellcheck shell=bash
need_packages chromium chromium-driver fonts-dejavu-core
