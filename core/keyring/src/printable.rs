//! Others' text on the operator's terminal.

/// Escapes control and direction-changing characters, with which a name in a certificate could
/// repaint the fingerprint that the operator is about to confirm.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control()
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
        {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_what_moves_the_cursor_and_keeps_letters() {
        assert_eq!(
            printable("Bäck\x1b[2J\n\u{202e}"),
            "Bäck\\u{1b}[2J\\n\\u{202e}"
        );
    }
}
