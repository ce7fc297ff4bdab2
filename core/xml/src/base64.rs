//! Base64 as XML and HTML forms carry it.

use std::sync::LazyLock;

use ::base64::Engine as _;
use ::base64::engine::{self, general_purpose::PAD_INDIFFERENT};

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
static ENGINE: LazyLock<engine::Simd> = LazyLock::new(|| engine::Simd::standard(PAD_INDIFFERENT));
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
static ENGINE: LazyLock<engine::GeneralPurpose> =
    LazyLock::new(|| engine::GeneralPurpose::new(&::base64::alphabet::STANDARD, PAD_INDIFFERENT));

/// Encodes with padding and without line breaks.
pub fn encode(bytes: &[u8]) -> String {
    ENGINE.encode(bytes)
}

/// Decodes, skipping white space. Padding is optional.
pub fn decode(text: &[u8]) -> Option<Vec<u8>> {
    ENGINE.decode(text).ok().or_else(|| {
        let mut packed = Vec::with_capacity(text.len());
        text.split(u8::is_ascii_whitespace)
            .for_each(|line| packed.extend_from_slice(line));
        ENGINE.decode(packed).ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn white_space_is_skipped_and_nothing_else() {
        assert_eq!(decode(b" aGVs\r\n\tbG8=\n").unwrap(), b"hello");
        assert_eq!(decode(b"aGVsbG8").unwrap(), b"hello");
        assert_eq!(decode(b"aGVs*bG8="), None);
    }
}
