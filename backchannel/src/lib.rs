//! XML messages between partners over pinned mutual TLS.
