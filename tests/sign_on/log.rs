//! What the current test has logged.

use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::Once;

thread_local! {
    static LOG: RefCell<Vec<u8>> = RefCell::default();
}

struct ThreadLog;

pub(crate) fn capture() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let subscriber = tracing_subscriber::fmt().with_ansi(false);
        subscriber.with_writer(|| ThreadLog).init();
    });
}

pub(crate) fn text() -> String {
    LOG.with_borrow(|log| String::from_utf8_lossy(log).into_owned())
}

/// The one line that has the reference shown on a page.
#[track_caller]
pub(crate) fn line_for(page: &str) -> String {
    let (_, rest) = page.split_once("<code>").expect("a page with a reference");
    let reference = rest.split_once('<').unwrap().0;
    let log = text();
    let lines: Vec<_> = log.lines().filter(|l| l.contains(reference)).collect();
    assert_eq!(lines.len(), 1, "{log}");
    lines[0].to_owned()
}

impl Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        eprint!("{}", String::from_utf8_lossy(bytes));
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
