//! Text, as editors and shells save it.

use encoding_rs::UTF_8;

use crate::Error;

/// Decodes UTF-8, or UTF-16 that starts with a byte-order mark.
pub fn decode_text(bytes: &[u8]) -> Result<String, Error> {
    let (text, encoding, is_damaged) = UTF_8.decode(bytes);
    let detail = if text.contains('\0') {
        "it has zero bytes, as UTF-32 and UTF-16 without a byte-order mark do".to_owned()
    } else if is_damaged {
        let before = text.lines().take_while(|line| !line.contains('\u{fffd}'));
        format!("line {} is not {}", before.count() + 1, encoding.name())
    } else {
        return Ok(text.into_owned());
    };
    Err(Error::malformed(
        "text",
        format!("{detail}; save the file as UTF-8"),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[test]
    fn a_byte_order_mark_is_honoured() {
        let marked = "\u{feff}id = \"Bäck\"";
        for form in [
            "id = \"Bäck\"".into(),
            marked.into(),
            utf16(marked, u16::to_le_bytes),
            utf16(marked, u16::to_be_bytes),
        ] {
            assert_eq!(decode_text(&form).unwrap(), "id = \"Bäck\"");
        }
    }

    #[test]
    fn utf32_and_unmarked_utf16_are_refused_by_name() {
        let utf32 = "\u{feff}id"
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes());
        for form in [
            utf32.collect(),
            utf16("id", u16::to_le_bytes),
            utf16("id", u16::to_be_bytes),
        ] {
            let refusal = decode_text(&form).unwrap_err().to_string();
            assert!(refusal.contains("UTF-32 and UTF-16 without a byte-order mark"));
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
