//! From bytes to text with normalised line ends (XML 1.0, sections 2.11 and 4.3.3).

use crate::{Error, Quoted};

pub(crate) fn decode(bytes: &[u8]) -> Result<String, Error> {
    let text = match bytes {
        [0xef, 0xbb, 0xbf, rest @ ..] => utf8(rest)?,
        [0xff, 0xfe, rest @ ..] | rest @ [b'<', 0, ..] => utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] | rest @ [0, b'<', ..] => utf16(rest, u16::from_be_bytes)?,
        _ => as_declared(bytes)?,
    };
    Ok(match memchr::memchr(b'\r', text.as_bytes()) {
        Some(_) => text.replace("\r\n", "\n").replace('\r', "\n"),
        None => text,
    })
}

/// The XML declaration with which `text` starts, or nothing.
pub(crate) fn declaration(text: &[u8]) -> &[u8] {
    match text {
        [b'<', b'?', b'x', b'm', b'l', space, ..] if space.is_ascii_whitespace() => {
            let end = memchr::memmem::find(text, b"?>").map_or(0, |at| at + 2);
            text.split_at(end).0
        }
        _ => &[],
    }
}

fn as_declared(bytes: &[u8]) -> Result<String, Error> {
    let declaration = String::from_utf8_lossy(declaration(bytes)).to_ascii_lowercase();
    let name = declaration
        .split_once("encoding")
        .and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    match name {
        // .NET's StringWriter declares UTF-16 in text that is then sent as UTF-8.
        None | Some("utf-8" | "utf8" | "us-ascii" | "utf-16") => utf8(bytes),
        Some("iso-8859-1" | "latin1") => Ok(bytes.iter().copied().map(char::from).collect()),
        Some(_) if bytes.is_ascii() => utf8(bytes),
        Some(other) => Err(Error::new(format!(
            "the encoding {} is not supported; use UTF-8",
            Quoted(other)
        ))),
    }
}

fn utf8(bytes: &[u8]) -> Result<String, Error> {
    str::from_utf8(bytes)
        .map(str::to_owned)
        .map_err(|error| Error::new("the text is not UTF-8").at(bytes, error.valid_up_to()))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Error> {
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd.is_empty())
        .ok_or_else(|| Error::new("the text starts as UTF-16 but is not"))
}
