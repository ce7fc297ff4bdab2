//! What a command has to say, for people and for programs.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use serde_json::{Map, Value};
use tessera_keyring::printable;
use zeroize::Zeroizing;

use crate::failure::Result;
use crate::terminal;

const LABEL_WIDTH: usize = 14;

/// A result for standard output, as text or as JSON, and advice for standard error.
#[derive(Default)]
#[must_use]
pub(crate) struct Report {
    text: String,
    json: Map<String, Value>,
    /// A file's content, which takes the place of both.
    content: Option<Zeroizing<Vec<u8>>>,
    advice: Vec<String>,
    failed: bool,
}

impl Report {
    pub(crate) fn content(content: &[u8]) -> Self {
        Self {
            content: Some(Zeroizing::new(content.to_vec())),
            ..Self::default()
        }
    }

    /// A line of text. Everything printed passes through here, so that no partner's text can
    /// steer the terminal.
    pub(crate) fn line(&mut self, line: impl Display) {
        self.text.push_str(printable(&line.to_string()).trim_end());
        self.text.push('\n');
    }

    /// A line of text with a label.
    pub(crate) fn labelled(&mut self, label: &str, value: impl Display) {
        self.line(format_args!("  {label:LABEL_WIDTH$}{value}"));
    }

    /// A member of the JSON object.
    pub(crate) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.json.insert(key.to_owned(), value.into());
    }

    /// An element of the JSON array under `key`.
    pub(crate) fn push(&mut self, key: &str, value: impl Into<Value>) {
        if let Value::Array(list) = self
            .json
            .entry(key)
            .or_insert_with(|| Value::Array(Vec::new()))
        {
            list.push(value.into());
        }
    }

    /// A value for both forms.
    pub(crate) fn field(&mut self, label: &str, key: &str, value: impl Display) {
        self.labelled(label, &value);
        self.set(key, value.to_string());
    }

    /// Something that was done, for both forms.
    pub(crate) fn done(&mut self, sentence: impl Display) {
        self.line(&sentence);
        self.push("done", sentence.to_string());
    }

    /// Appends `part`'s text, and its JSON as an element of the array under `key`.
    pub(crate) fn append(&mut self, key: &str, part: Self) {
        self.paragraph();
        self.text.push_str(&part.text);
        self.push(key, part.json);
    }

    /// Appends `part`'s text, and its JSON members to ours.
    pub(crate) fn merge(&mut self, part: Self) {
        self.text.push_str(&part.text);
        self.json.extend(part.json);
        self.advice.extend(part.advice);
    }

    /// An empty line, unless nothing or another comes before.
    pub(crate) fn paragraph(&mut self) {
        if !self.text.is_empty() && !self.text.ends_with("\n\n") {
            self.text.push('\n');
        }
    }

    /// Rows under a heading, in columns.
    pub(crate) fn table<const N: usize>(&mut self, heading: [&str; N], rows: &[[String; N]]) {
        let heading = heading.map(str::to_owned);
        let all = || [&heading].into_iter().chain(rows);
        let widths: [usize; N] = std::array::from_fn(|column| {
            all()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0)
        });
        for row in all() {
            self.line(
                row.iter()
                    .zip(widths)
                    .map(|(cell, width)| format!("{cell:width$}  "))
                    .collect::<String>(),
            );
        }
    }

    pub(crate) fn advise(&mut self, advice: impl Display) {
        self.advice.push(printable(&advice.to_string()));
    }

    pub(crate) fn warn(&mut self, warning: impl Display) {
        self.advise(format_args!("warning: {warning}"));
        self.push("warnings", warning.to_string());
    }

    /// Makes the exit status 1.
    pub(crate) fn fail(&mut self) {
        self.failed = true;
    }

    /// Shows the whole report on standard error, ahead of a question.
    pub(crate) fn show(&self) {
        terminal::tell(&self.text);
        self.advice.iter().for_each(terminal::tell);
    }

    pub(crate) fn print(self, as_json: bool) -> Result<ExitCode> {
        let mut out = io::stdout().lock();
        let written = match &self.content {
            Some(content) => out.write_all(content),
            None if as_json => writeln!(out, "{:#}", Value::Object(self.json)),
            None => out.write_all(self.text.as_bytes()),
        };
        match written.and_then(|()| out.flush()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => return Err(error.into()),
            _ => self.advice.iter().for_each(terminal::tell),
        }
        Ok(ExitCode::from(u8::from(self.failed)))
    }
}
