//! Just enough of an HTTP server to stand in for a provider's site.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;

use tessera_browser::{Reply, Request};

pub(crate) struct Listener(TcpListener);

pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) body: String,
}

impl Listener {
    pub(crate) fn new() -> Self {
        Self(tessera_ports::listen().unwrap())
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.0.local_addr().unwrap())
    }

    /// Serves until the test binary ends.
    pub(crate) fn serve(self, site: impl Fn(Request) -> Answer + Send + Sync + 'static) {
        let site = Arc::new(site);
        thread::spawn(move || {
            for stream in self.0.incoming().flatten() {
                let site = site.clone();
                thread::spawn(move || site(read(&stream)).write(&stream));
            }
        });
    }
}

impl Answer {
    pub(crate) fn page(status: u16, body: impl Into<String>) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.into(),
        }
    }

    pub(crate) fn redirect(to: &str) -> Self {
        Self::page(303, "").header("location", to)
    }

    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    fn write(self, mut stream: &TcpStream) {
        let headers: String = self
            .headers
            .iter()
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .collect();
        let (status, body) = (self.status, self.body);
        let answer = format!(
            "HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {}\r\n{headers}\r\n{body}",
            body.len()
        );
        stream.write_all(answer.as_bytes()).unwrap();
    }
}

impl From<Reply> for Answer {
    fn from(reply: Reply) -> Self {
        reply.headers().fold(
            Self::page(reply.status(), reply.body()),
            |answer, (name, value)| answer.header(name, value),
        )
    }
}

fn read(stream: &TcpStream) -> Request {
    let mut reader = BufReader::new(stream);
    let mut lines = reader
        .by_ref()
        .lines()
        .map(Result::unwrap)
        .take_while(|line| !line.is_empty());
    let first = lines.next().unwrap();
    let words: Vec<_> = first.split(' ').collect();
    let request = lines.fold(Request::new(words[0], words[1]), |request, line| {
        let (name, value) = line.split_once(": ").unwrap();
        request.with_header(name, value)
    });
    let mut body = vec![
        0;
        request
            .header("content-length")
            .map_or(0, |length| length.parse().unwrap())
    ];
    reader.read_exact(&mut body).unwrap();
    request.with_body(body)
}
