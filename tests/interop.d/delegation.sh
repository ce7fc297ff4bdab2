# shellcheck shell=bash
# sexp-conv
need_packages nettle-bin
