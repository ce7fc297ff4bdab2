//! Text, in the encodings that editors and shells save it in.

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Error;

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, UTF_16BE),
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let valid = bytes.iter().take(error.utf8_error().valid_up_to());
            format!(
                "line {} is not UTF-8",
                1 + valid.filter(|byte| **byte == b'\n').count()
            )
        }),
    };
    let mut text = text
        .map_err(|detail| Error::malformed("text", format!("{detail}; save the file as UTF-8")))?;
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    Ok(text)
}

/// Like [`decode_text`], but takes anything else as Windows-1252. That is a guess, so it is for
/// text of which only the ASCII matters.
pub(crate) fn decode_lenient(bytes: &[u8]) -> String {
    decode_text(bytes).unwrap_or_else(|_| WINDOWS_1252.decode(bytes).0.into_owned())
}

fn utf16(bytes: &[u8], encoding: &'static encoding_rs::Encoding) -> Result<String, String> {
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes);
    text.map(String::from)
        .ok_or_else(|| "it starts as UTF-16 and does not go on so".to_owned())
}

fn utf32(bytes: &[u8], read: fn([u8; 4]) -> u32) -> Result<String, String> {
    let (units, rest) = bytes.as_chunks::<4>();
    let text: Option<String> = units
        .iter()
        .map(|unit| char::from_u32(read(*unit)))
        .collect();
    text.filter(|_| rest.is_empty())
        .ok_or_else(|| "it starts as UTF-32 and does not go on so".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_encoding_gives_the_same_text() {
        for text in ["id = \"Bäck\"", "\u{feff}id = \"Bäck\""] {
            let forms: [Vec<u8>; 5] = [
                text.into(),
                text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                text.chars()
                    .flat_map(|c| u32::from(c).to_le_bytes())
                    .collect(),
                text.chars()
                    .flat_map(|c| u32::from(c).to_be_bytes())
                    .collect(),
            ];
            for form in forms {
                assert_eq!(decode_text(&form).unwrap(), "id = \"Bäck\"");
            }
        }
    }

    #[test]
    fn a_code_page_is_named_with_its_line() {
        assert!(
            decode_text(b"a\nB\xe4ck")
                .unwrap_err()
                .to_string()
                .contains("line 2 is not UTF-8")
        );
    }
}
