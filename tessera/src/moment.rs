//! The `--now` argument.

use jiff::Timestamp;
use tessera_cli::Result;

/// Reads an RFC 3339 time. One without an offset is refused, since a guess could be hours out.
pub(crate) fn parse(text: &str) -> Result<Timestamp, &'static str> {
    text.trim().parse().map_err(|_| "write a time with its offset, such as 2026-03-01T09:30:00Z or 2026-03-01T10:30:00+01:00")
}
